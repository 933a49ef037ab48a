//! `phasetree particles`.

mod engine;
mod radial_plot;
#[cfg(feature = "mpi")]
mod ranks;
mod setup;
mod units;

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;

use anyhow::Result;
use phasetree_kernels::particles::{Boundary, Error, RadialDistribution, Settings, Simulation, Units};
use serde_json::Value;

use self::engine::Engine;
use self::radial_plot::RadialPlot;
use self::setup::{Origin, ParticlePhysics, ParticleStart};
use super::animation::{Scene, Sphere};
use super::arguments::{Common, Input};
use super::interface::{Column, Dynamics};
use super::run::{self, count, publish};
use crate::{endings, interrupt, launch, output};

const EXAMPLES: &str = "\
Examples:
  phasetree particles                                    LAMMPS's melt benchmark, with 32,000 atoms
  phasetree particles --cells 6 --steps 2000 --langevin 0.9 --rdf rdf.svg --save liquid.xyz
  phasetree particles liquid.xyz --steps 500 --nve       continue from there without the thermostat
  phasetree particles argon.xyz --units metal --pair Ar=0.0104,3.4 --langevin 85
  mpirun -np 8 phasetree particles --cells 100           in a build with the feature mpi

A saved state brings its own settings, which then replace the defaults.";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct ParticleArguments {
    /// An XYZ, extended XYZ or LAMMPS data file, or a saved state [default: an fcc crystal]
    file: Option<PathBuf>,

    #[command(flatten)]
    start: ParticleStart,

    #[command(flatten)]
    physics: ParticlePhysics,

    #[command(flatten)]
    common: Common,

    /// A plot of the radial distribution function, averaged over the frames of the run's second half
    #[arg(long, value_name = "FILE.svg", value_parser = endings::picture("svg"), help_heading = "Files to write")]
    rdf: Option<PathBuf>,
}

struct Run<E> {
    simulation: E,
    particles: usize,
    units: Units,
    wants_radial: bool,
    radial: Option<RadialDistribution>,
    /// Each particle's colour in the animation.
    colours: Vec<usize>,
}

impl<E: Engine> Dynamics for Run<E> {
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
        self.simulation.clock()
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
        if self.wants_radial {
            self.simulation.sample_radial(&mut self.radial);
        }
    }

    fn wants_samples(&self) -> bool {
        self.wants_radial
    }
}

/// The first line of a run's output.
fn describe(origin: &Origin, settings: Settings, workers: usize) -> String {
    let (system, copies) = origin.pattern();
    let (units, bounds) = (system.units().unwrap_or_default(), system.bounds());
    let side = |(length, boundary): (f64, Boundary)| match boundary {
        Boundary::Periodic => format!("{length:.3}"),
        _ => format!("{length:.3} ({boundary})"),
    };
    let sides = [0, 1, 2]
        .map(|axis| copies[axis] as f64 * bounds.lengths()[axis])
        .into_iter()
        .zip(bounds.boundaries())
        .take(bounds.dimension());
    let sides = sides.map(side).collect::<Vec<_>>().join(" x ");
    let [time, .., temperature, _] = units::columns(units);
    let [length, time, temperature] = [units::length(units), time.unit, temperature.unit]
        .map(|unit| unit.map(|unit| format!(" {unit}")).unwrap_or_default());
    let bath = settings.thermostat().map(|bath| format!("Langevin at {}{temperature}", bath.temperature()));
    format!(
        "{} in a box of {sides}{length}; cutoff {}{length}, time step {}{time}, {}; {} on {}, {}",
        count(origin.particles(), "particle", "particles"),
        settings.cutoff(),
        settings.time_step(),
        bath.as_deref().unwrap_or("NVE"),
        settings.precision(),
        settings.vector_path(),
        count(workers, "worker", "workers"),
    )
}

impl ParticleArguments {
    /// Reads the input, and checks it against the flags.
    fn setup(&self) -> Result<(Origin, Settings)> {
        let Self { file, start, physics, common, rdf } = self;
        let (file, origin) = (file.as_deref(), start.origin(file.as_deref())?);
        let (system, _) = origin.pattern();
        // Any further frame or column that the reader left out has a note.
        let (notes, is_saved_state) = (system.notes(), system.settings().is_some());
        let is_read_whole = notes.is_empty() && start.frame.is_none();
        common.check(Input { file, is_saved_state, is_read_whole, notes }, rdf.as_ref())?;
        let settings = physics.settings(system, start.seed, common.vectors)?;
        let has_use_for_seed =
            file.is_none() || start.temperature.is_some() || settings.thermostat().is_some();
        if start.seed.is_some() && !has_use_for_seed {
            output::warning("--seed has no effect without --temperature or a thermostat");
        }
        physics.warn_about_cutoff(system, settings.cutoff());
        units::warn_if_missing(system);
        Ok((origin, settings))
    }
}

pub fn run(arguments: &ParticleArguments) -> Result<()> {
    #[cfg(feature = "mpi")]
    if launch::launcher().is_some() {
        return ranks::run(arguments);
    }
    if !launch::runs_unshared_job(launch::NO_MPI) {
        return Ok(());
    }
    let (common, (origin, settings)) = (&arguments.common, arguments.setup()?);
    let observer = common.observe.start(&common.shared)?;
    let start = |origin: Origin| Simulation::new(observer.runtime(), origin.into_system()?, settings);
    let report = simulate(arguments, origin, settings, observer.runtime().workers(), start)?;
    publish(common, observer, report)
}

/// Runs the simulation that `start` makes of `origin`, which has `workers` in this process, and returns the report.
fn simulate<E: Engine>(
    ParticleArguments { file, common, rdf, .. }: &ParticleArguments,
    origin: Origin,
    settings: Settings,
    workers: usize,
    start: impl FnOnce(Origin) -> Result<E, Error>,
) -> Result<Value> {
    interrupt::flag();
    let (system, particles) = (origin.pattern().0, origin.particles());
    let (units, saved_state) =
        (system.units().unwrap_or_default(), file.as_deref().filter(|_| system.settings().is_some()));
    let radial_plot = rdf.as_ref().map(|path| RadialPlot::create(path, system)).transpose()?;
    let description = describe(&origin, settings, workers);
    let simulation = start(origin)?;
    if !common.shared.json {
        output::note(description);
    }
    let mut run =
        Run { simulation, particles, units, wants_radial: rdf.is_some(), radial: None, colours: Vec::new() };
    let finished = run::run(&mut run, common, saved_state)?;
    if let Some((radial, plot)) = run.radial.as_ref().zip(radial_plot) {
        plot.write(radial)?;
    }
    let (energies, list_builds) = (run.simulation.energies(), run.simulation.list_builds());
    let details = format!(
        "{:.2} million atom-steps a second; {}",
        finished.million_a_second(particles as f64),
        count(list_builds, "list build", "list builds")
    );
    let hash = run.simulation.state_hash();
    let mut report = finished.report(common, &run, hash, &details)?;
    report["tail_energy"] = energies.tail().into();
    report["virial"] = energies.virial().into();
    report["temperature"] = energies.temperature().into();
    report["pressure"] = energies.pressure().into();
    report["units"] = units.name().into();
    report["list_builds"] = list_builds.into();
    report["precision"] = settings.precision().name().into();
    report["vectors"] = settings.vector_path().name().into();
    Ok(report)
}
