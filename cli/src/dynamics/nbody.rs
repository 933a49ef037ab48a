//! `phasetree nbody`.

#[cfg(feature = "mpi")]
mod ranks;

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use phasetree_kernels::nbody::{Bodies, Integrator, Settings, Simulation, Workers};
use serde_json::Value;

use super::animation::{Scene, Sphere};
use super::arguments::{Common, Input};
use super::interface::{Column, Dynamics};
use super::run::{self, count, publish};
use crate::misuse::Misuse;
use crate::values::{at_least_one, not_negative, positive, time_step};
use crate::{endings, interrupt, launch, output};

const PLUMMER_BODIES: usize = 1024;
const PLUMMER_SOFTENING: f64 = 0.05;
/// With at most this many bodies, the animation gives each a colour and a trail.
const FEW_BODIES: usize = 16;

const EXAMPLES: &str = "\
Examples:
  phasetree nbody --bodies 4096 --steps 500 --animation cluster.gif
  phasetree nbody orbit.tsv --dt 0.001 --steps 6326 --plot energy.svg
  mpirun -np 2 phasetree nbody --bodies 16384    in a build with the feature mpi

A table has a body on each line: name x y z vx vy vz mass.
A saved state brings its own settings, which then replace the defaults.";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct BodyArguments {
    /// A table of bodies, an extended XYZ file or a saved state [default: a Plummer sphere]
    file: Option<PathBuf>,

    #[command(flatten)]
    start: BodyStart,

    #[command(flatten)]
    physics: BodyPhysics,

    #[command(flatten)]
    common: Common,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Starting state")]
struct BodyStart {
    /// Number of bodies in the Plummer sphere [default: 1024]
    #[arg(long, value_name = "N", conflicts_with = "file", value_parser = at_least_one::<usize>)]
    bodies: Option<usize>,

    /// Seed of the Plummer sphere [default: 1]
    #[arg(long, value_name = "N", conflicts_with = "file")]
    seed: Option<u64>,

    /// Multiply every velocity by this
    #[arg(long, value_name = "X", default_value_t = 1.0, value_parser = positive)]
    velocity_scale: f64,

    /// Multiply every mass by this
    #[arg(long, value_name = "X", default_value_t = 1.0, value_parser = positive)]
    mass_scale: f64,

    /// Give the first body the velocity that makes the total momentum zero
    #[arg(long)]
    recoil: bool,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Dynamics")]
struct BodyPhysics {
    /// Time step; a negative one runs backwards [default: 0.01]
    #[arg(long, value_name = "X", value_parser = time_step, allow_hyphen_values = true)]
    dt: Option<f64>,

    /// Softening length [default: 0.05 for the Plummer sphere, 0 for a file]
    #[arg(long, value_name = "X", value_parser = not_negative)]
    softening: Option<f64>,

    /// Constant of gravitation [default: 1]
    #[arg(long, value_name = "G", value_parser = positive)]
    gravity: Option<f64>,

    /// Rule for a step; euler is symplectic Euler, a kick and then a drift [default: leapfrog]
    #[arg(long, value_parser = PossibleValuesParser::new(["leapfrog", "euler"])
        .try_map(|name| name.parse::<Integrator>()))]
    integrator: Option<Integrator>,
}

impl BodyArguments {
    fn check(&self, bodies: &Bodies) -> Result<()> {
        let (is_saved_state, notes) = (bodies.settings().is_some(), bodies.notes());
        // Any further frame or column that the reader left out has a note.
        let input =
            Input { file: self.file.as_deref(), is_saved_state, is_read_whole: notes.is_empty(), notes };
        self.common.check(input, None)
    }

    fn setup(&self) -> Result<(Bodies, Settings)> {
        let Self { file, start, physics, common } = self;
        let mut bodies = match file {
            Some(path) => Bodies::load(path)?,
            None => Bodies::plummer(start.bodies.unwrap_or(PLUMMER_BODIES), start.seed.unwrap_or(1))?,
        };
        bodies.scale(start.velocity_scale, start.mass_scale)?;
        if start.recoil {
            bodies.recoil()?;
        }
        let softening = if file.is_none() { PLUMMER_SOFTENING } else { 0.0 };
        let saved = bodies.settings().unwrap_or(Settings::default().with_softening(softening));
        let settings = saved
            .with_time_step(physics.dt.unwrap_or(saved.time_step()))
            .with_softening(physics.softening.unwrap_or(saved.softening()))
            .with_gravity(physics.gravity.unwrap_or(saved.gravity()))
            .with_integrator(physics.integrator.unwrap_or(saved.integrator()))
            .with_vector_path(common.vectors.unwrap_or(saved.vector_path()));
        Ok((bodies, settings))
    }
}

struct Gravity<'a, W> {
    simulation: Simulation<'a, W>,
    /// Tells any other ranks how many steps come next.
    announce: &'a dyn Fn(u64),
}

impl<W: Workers> Dynamics for Gravity<'_, W> {
    fn columns(&self) -> Vec<Column> {
        ["time", "potential_energy", "kinetic_energy", "total_energy"]
            .map(|name| Column { name, unit: None })
            .into()
    }

    fn particles(&self) -> usize {
        self.simulation.bodies().masses().len()
    }

    fn advance_until(&mut self, steps: u64, stop: &AtomicBool) -> Result<u64> {
        (self.announce)(steps);
        let finished = self.simulation.advance_until(steps, stop)?;
        // The signal may have gone to another rank.
        stop.fetch_or(finished < steps, Ordering::Relaxed);
        Ok(finished)
    }

    fn clock(&self) -> (u64, f64) {
        (self.simulation.bodies().step(), self.simulation.bodies().time())
    }

    fn row(&self) -> Vec<f64> {
        let now = self.simulation.energies();
        vec![now.potential(), now.kinetic(), now.total()]
    }

    fn write_frame(&mut self, file: &mut impl Write) -> io::Result<()> {
        self.simulation.bodies().write_state(file)
    }

    fn write_state(&mut self, file: &mut impl Write, _: bool) -> io::Result<()> {
        self.simulation.bodies().write_state(file)
    }

    fn scene(&mut self) -> Scene {
        let (positions, masses) = (self.simulation.bodies().positions(), self.simulation.bodies().masses());
        let (few, total) = (masses.len() <= FEW_BODIES, masses.iter().sum::<f64>().max(f64::MIN_POSITIVE));
        let centre =
            [0, 1, 2].map(|k| positions.iter().zip(masses).map(|(x, m)| x[k] * (m / total)).sum::<f64>());
        let sphere = |(index, position): (usize, &[f64; 3])| Sphere {
            centre: [0, 1, 2].map(|k| position[k] - centre[k]),
            radius: if few { 0.02 + 0.04 * (masses[index] / total).cbrt() } else { 0.01 },
            colour: if few { index } else { 0 },
        };
        let spheres: Vec<Sphere> = positions.iter().enumerate().map(sphere).collect();
        let mut distances: Vec<f64> =
            spheres.iter().map(|Sphere { centre: [x, y, z], .. }| x.hypot(*y).hypot(*z)).collect();
        distances.sort_by(f64::total_cmp);
        let shown = distances[if few { distances.len() - 1 } else { distances.len() * 9 / 10 }];
        Scene {
            reach: if shown > 0.0 { 1.25 * shown } else { 1.0 },
            half_box: None,
            is_from_above: true,
            trails: few,
            spheres,
        }
    }
}

pub fn run(arguments: &BodyArguments) -> Result<()> {
    let common = &arguments.common;
    ensure!(
        !common.files.save.as_ref().is_some_and(|path| endings::has(path, endings::LAMMPS_DATA)),
        Misuse::new("bodies are saved as extended XYZ; end the name of --save in .xyz")
    );
    #[cfg(feature = "mpi")]
    if launch::launcher().is_some() {
        return ranks::run(arguments);
    }
    if !launch::runs_unshared_job(launch::NO_MPI) {
        return Ok(());
    }
    let start = arguments.setup()?;
    arguments.check(&start.0)?;
    let observer = common.observe.start(&common.shared)?;
    let report = simulate(arguments, start, observer.runtime(), observer.runtime().workers(), &|_| {})?;
    publish(common, observer, report)
}

/// Runs `bodies` on `runner`, which has `workers` in this process, and returns the report.
fn simulate(
    arguments: &BodyArguments,
    (bodies, settings): (Bodies, Settings),
    runner: &impl Workers,
    workers: usize,
    announce: &dyn Fn(u64),
) -> Result<Value> {
    let BodyArguments { file, common, .. } = arguments;
    let (number, vectors) = (bodies.masses().len(), settings.vector_path().name());
    let sources = bodies.masses().iter().filter(|&&mass| mass > 0.0).count();
    let saved_state = file.as_deref().filter(|_| bodies.settings().is_some());
    interrupt::flag();
    let mut gravity = Gravity { simulation: Simulation::new(runner, bodies, settings)?, announce };
    if !common.shared.json {
        output::note(format_args!(
            "{}; softening {}, time step {}, {}; {vectors}, {}",
            count(number, "body", "bodies"),
            settings.softening(),
            settings.time_step(),
            settings.integrator().name(),
            count(workers, "worker", "workers"),
        ));
    }
    let finished = run::run(&mut gravity, common, saved_state)?;
    let rate = finished.million_a_second(sources as f64 * (number - 1) as f64);
    let (hash, details) =
        (gravity.simulation.bodies().state_hash(), format!("{rate:.0} million interactions a second"));
    let mut report = finished.report(common, &gravity, hash, &details)?;
    report["vectors"] = vectors.into();
    Ok(report)
}
