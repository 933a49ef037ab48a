//! Values that others have published.

use std::fs;

use phasetree_kernels::VectorPath;
use phasetree_kernels::particles::{ReadOptions, Settings, Simulation, System};
use phasetree_testkit::{reference, watchdog};

use crate::{melt, runtime};

/// `value` with as many decimals as `published` has.
pub fn rounded_like(value: f64, published: &str) -> String {
    format!("{value:.*}", published.split_once('.').map_or(0, |(_, decimals)| decimals.len()))
}

#[test]
fn nist_energies_and_virials_agree_to_every_digit() {
    let Some(folder) = reference("nist-lj") else { return };
    let table = fs::read_to_string(folder.join("reference.tsv")).unwrap();
    let rows: Vec<Vec<&str>> =
        table.lines().filter(|line| !line.starts_with('#')).map(|line| line.split('\t').collect()).collect();
    assert_eq!(rows.len(), 6);
    watchdog(|| {
        let runtime = runtime(2);
        for (row, path) in rows.iter().flat_map(|row| VectorPath::available().map(move |path| (row, path))) {
            let file = folder.join(format!("lj_sample_config_periodic{}.xyz", row[0]));
            let system = System::load(file, &ReadOptions::default()).unwrap();
            let settings = Settings::default().with_cutoff(row[3].parse().unwrap()).with_tail(true);
            let found =
                Simulation::new(&runtime, system, settings.with_vector_path(path)).unwrap().energies();
            let values = [found.potential() - found.tail(), found.virial(), found.tail()];
            for (value, published) in values.into_iter().zip(&row[4..]) {
                assert_eq!(&rounded_like(value, published), published, "{row:?} on {path}");
            }
        }
    });
}

#[test]
fn the_melt_starts_as_in_the_log_of_lammps() {
    watchdog(|| {
        let found = Simulation::new(&runtime(2), melt([20; 3]), Settings::default()).unwrap().energies();
        let values = [found.potential() / 32_000.0, found.pressure(), found.temperature()];
        assert_eq!(values.map(|value| format!("{value:.7}")), ["-6.7733681", "-5.0197073", "1.4400000"]);
    });
}
