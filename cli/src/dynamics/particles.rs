//! `phasetree particles`.

mod setup;
mod units;

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;

use anyhow::Result;
use phasetree_kernels::particles::{Boundary, RadialDistribution, Settings, Simulation, System, Units};

use self::setup::{Physics, Start, label};
use super::animation::{Scene, Sphere};
use super::arguments::{Common, Input};
use super::interface::{Column, Dynamics};
use super::run::{self, count, publish};
use crate::file::OutputFile;
use crate::plot::LinePlot;
use crate::{endings, interrupt, launch, output};

const EXAMPLES: &str = "\
Examples:
  phasetree particles                                    LAMMPS's melt benchmark, with 32,000 atoms
  phasetree particles --cells 6 --steps 2000 --langevin 0.9 --rdf rdf.svg --save liquid.xyz
  phasetree particles liquid.xyz --steps 500 --nve       continue from there without the thermostat
  phasetree particles argon.xyz --units metal --pair Ar=0.0104,3.4 --langevin 85

A saved state brings its own settings, which then replace the defaults.";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Arguments {
    /// An XYZ, extended XYZ or LAMMPS data file, or a saved state [default: an fcc crystal]
    file: Option<PathBuf>,

    #[command(flatten)]
    start: Start,

    #[command(flatten)]
    physics: Physics,

    #[command(flatten)]
    common: Common,

    /// A plot of the radial distribution function, averaged over the frames of the run's second half
    #[arg(long, value_name = "FILE.svg", value_parser = endings::picture("svg"), help_heading = "Files to write")]
    rdf: Option<PathBuf>,
}

struct Run<'r> {
    simulation: Simulation<'r>,
    particles: usize,
    units: Units,
    wants_radial: bool,
    radial: Option<RadialDistribution>,
    /// Each particle's colour in the animation.
    colours: Vec<usize>,
}

impl Dynamics for Run<'_> {
    fn columns(&self) -> Vec<Column> {
        units::columns(self.units).into()
    }

    fn particles(&self) -> usize {
        self.particles
    }

    fn units(&self) -> &'static str {
        self.units.name()
    }

    fn advance_until(&mut self, steps: u64, stop: &AtomicBool) -> Result<u64> {
        Ok(self.simulation.advance_until(steps, stop)?)
    }

    fn clock(&self) -> (u64, f64) {
        (self.simulation.step(), self.simulation.time())
    }

    fn row(&self) -> Vec<f64> {
        let now = self.simulation.energies();
        vec![now.potential(), now.kinetic(), now.total(), now.temperature(), now.pressure()]
    }

    fn write_frame(&mut self, file: &mut impl Write) -> io::Result<()> {
        self.simulation.system().write_frame(file)
    }

    fn write_state(&mut self, file: &mut impl Write, as_lammps_data: bool) -> io::Result<()> {
        let system = self.simulation.system();
        if as_lammps_data { system.write_lammps_data(file) } else { system.write_state(file) }
    }

    fn scene(&mut self) -> Scene {
        let system = self.simulation.system();
        let (origin, half) = (system.bounds().origin(), system.bounds().lengths().map(|length| 0.5 * length));
        let centred = |position: &[f64; 3]| [0, 1, 2].map(|k| position[k] - origin[k] - half[k]);
        if self.colours.is_empty() {
            let used_types = system.used_types().len();
            // With one type, the half of the box where a particle starts shows how the two halves mix.
            let colour = |(position, &kind): (&[f64; 3], &usize)| match used_types {
                1 => usize::from(centred(position)[0] >= -1e-9 * half[0]),
                _ => kind,
            };
            self.colours = system.positions().iter().zip(system.types()).map(colour).collect();
        }
        let is_flat = system.bounds().dimension() == 2;
        let reach = if is_flat { 1.05 * half[0].max(half[1]) } else { half[0].hypot(half[1]).hypot(half[2]) };
        let radii: Vec<f64> = (0..system.type_count())
            .map(|kind| 0.42 * system.pair(kind, kind, 1.0).sigma() / reach)
            .collect();
        let sphere = |((position, &kind), &colour): ((_, &usize), _)| Sphere {
            centre: centred(position),
            radius: radii[kind],
            colour,
        };
        let spheres = system.positions().iter().zip(system.types()).zip(&self.colours).map(sphere).collect();
        Scene { reach, half_box: Some(half), is_from_above: is_flat, trails: false, spheres }
    }

    fn sample(&mut self) {
        match &mut self.radial {
            Some(radial) => radial.add(&self.simulation),
            None => self.radial = self.wants_radial.then(|| RadialDistribution::of(&self.simulation)),
        }
    }

    fn wants_samples(&self) -> bool {
        self.wants_radial
    }
}

fn plot_radial(radial: &RadialDistribution, system: &System, file: OutputFile) -> Result<()> {
    let used = &system.used_types();
    let pairs = (0..used.len().min(3)).flat_map(|b| (0..=b).map(move |a| (used[a], used[b])));
    let partial =
        |(a, b)| Some((format!("{}-{}", label(system, a), label(system, b)), radial.partial(a, b)?));
    let (names, mut points): (Vec<String>, Vec<_>) = pairs.filter_map(partial).unzip();
    if points.is_empty() {
        points.push(radial.total());
    }
    let curves = names.iter().map(String::as_str).chain(["all"]).zip(points).collect();
    let x_label = &Column { name: "r", unit: units::length(system.units().unwrap_or_default()) }.label();
    LinePlot { title: "Radial distribution function", x_label, y_label: "g(r)", curves }.write(file)
}

/// The first line of a run's output.
fn describe(system: &System, settings: Settings, workers: usize) -> String {
    let (units, bounds) = (system.units().unwrap_or_default(), system.bounds());
    let side = |(length, boundary): (f64, Boundary)| match boundary {
        Boundary::Periodic => format!("{length:.3}"),
        _ => format!("{length:.3} ({boundary})"),
    };
    let sides = bounds.lengths().into_iter().zip(bounds.boundaries()).take(bounds.dimension());
    let sides = sides.map(side).collect::<Vec<_>>().join(" x ");
    let [time, .., temperature, _] = units::columns(units);
    let [length, time, temperature] = [units::length(units), time.unit, temperature.unit]
        .map(|unit| unit.map(|unit| format!(" {unit}")).unwrap_or_default());
    let bath = settings.thermostat().map(|bath| format!("Langevin at {}{temperature}", bath.temperature()));
    format!(
        "{} in a box of {sides}{length}; cutoff {}{length}, time step {}{time}, {}; {} on {}, {}",
        count(system.ids().len(), "particle", "particles"),
        settings.cutoff(),
        settings.time_step(),
        bath.as_deref().unwrap_or("NVE"),
        settings.precision(),
        settings.vector_path(),
        count(workers, "worker", "workers"),
    )
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let Arguments { file, start, physics, common, rdf } = arguments;
    if !launch::runs_unshared_job("`particles` runs in one process") {
        return Ok(());
    }
    let (file, system) = (file.as_deref(), start.system(file.as_deref())?);
    // Any further frame or column that the reader left out has a note.
    let (notes, is_saved_state) = (system.notes(), system.settings().is_some());
    let is_read_whole = notes.is_empty() && start.frame.is_none();
    common.check(Input { file, is_saved_state, is_read_whole, notes }, rdf.as_ref())?;
    let settings = physics.settings(&system, start.seed, common.vectors)?;
    if file.is_some()
        && start.seed.is_some()
        && start.temperature.is_none()
        && settings.thermostat().is_none()
    {
        output::warning("--seed has no effect without --temperature or a thermostat");
    }
    physics.warn_about_cutoff(&system, settings.cutoff());
    units::warn_if_missing(&system);
    interrupt::flag();
    let observer = common.observe.start(&common.shared)?;
    let radial_file = rdf.as_ref().map(OutputFile::create).transpose()?;
    let description = describe(&system, settings, observer.runtime().workers());
    let (particles, units) = (system.ids().len(), system.units().unwrap_or_default());
    let simulation = Simulation::new(observer.runtime(), system, settings)?;
    if !common.shared.json {
        output::note(description);
    }
    let mut run =
        Run { simulation, particles, units, wants_radial: rdf.is_some(), radial: None, colours: Vec::new() };
    let finished = run::run(&mut run, common, file.filter(|_| is_saved_state))?;
    if let Some((radial, file)) = run.radial.as_ref().zip(radial_file) {
        plot_radial(radial, run.simulation.system(), file)?;
    }
    let (energies, list_builds) = (run.simulation.energies(), run.simulation.list_builds());
    let details = format!(
        "{:.2} million atom-steps a second; {}",
        finished.million_a_second(particles as f64),
        count(list_builds, "list build", "list builds")
    );
    let hash = run.simulation.system().state_hash();
    let mut report = finished.report(common, &run, hash, &details)?;
    report["tail_energy"] = energies.tail().into();
    report["virial"] = energies.virial().into();
    report["temperature"] = energies.temperature().into();
    report["pressure"] = energies.pressure().into();
    report["units"] = units.name().into();
    report["list_builds"] = list_builds.into();
    report["precision"] = settings.precision().name().into();
    report["vectors"] = settings.vector_path().name().into();
    drop(run);
    publish(common, observer, report)
}
