//! LAMMPS with its OPT package, a rank on each core, and a list that misses no pair.

use std::fs;
use std::process::Command;

use anyhow::Result;

use crate::{CORES, Case, Contestant, number_after, output_of};

/// LAMMPS's default, and one that rebuilds less often.
const SKINS: [f64; 2] = [0.3, 0.4];

const SCRIPT: &str = "\
units lj
atom_style atomic
pair_style lj/cut 2.5
read_data melt.data
neighbor ${skin} bin
neigh_modify delay 0 every 1 check yes
fix 1 all nve
thermo_style custom pe
thermo_modify norm no format float %.15g
run ${steps}
";

pub fn contestants<'a>(case: &'a Case<'a>) -> Result<Vec<Contestant<'a>>> {
    let Ok(help) = output_of(Command::new("lmp").arg("-h")) else {
        println!("LAMMPS is left out: `lmp` is not installed.");
        return Ok(Vec::new());
    };
    let version = help
        .lines()
        .find_map(|line| line.split_once("Simulator - "))
        .map_or("", |(_, version)| version)
        .to_owned();
    let mut data = Vec::new();
    case.system.write_lammps_data(&mut data)?;
    fs::write(case.folder.join("melt.data"), data)?;
    fs::write(case.folder.join("in.melt"), SCRIPT)?;
    let contestant = |skin: f64| {
        let run = move || {
            let arguments = format!(
                "-np {CORES} lmp -sf opt -log none -in in.melt -var skin {skin} -var steps {}",
                case.steps
            );
            let as_root = [("OMPI_ALLOW_RUN_AS_ROOT", "1"), ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")];
            let log = output_of(
                Command::new("mpirun").args(arguments.split(' ')).envs(as_root).current_dir(case.folder),
            )?;
            case.check_energy("LAMMPS", number_after(&log, "PotEng")?, 1e-9)?;
            number_after(&log, "Loop time of")
        };
        let name = format!("LAMMPS {version}, opt, {CORES} ranks, skin {skin}");
        Contestant::new(name, case.system, case.steps, run)
    };
    Ok(SKINS.map(contestant).into())
}
