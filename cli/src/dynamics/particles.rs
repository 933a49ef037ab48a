//! `phasetree particles`.

mod setup;

use std::io;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;

use anyhow::Result;
use phasetree_kernels::particles::{RadialDistribution, Simulation, System};
use serde_json::json;

use self::setup::{Physics, Start, label};
use super::animation::{Scene, Sphere};
use super::recording::Files;
use super::{Dynamics, count};
use crate::file::OutputFile;
use crate::observe::Observe;
use crate::options::Shared;
use crate::plot::LinePlot;
use crate::{endings, output};

const EXAMPLES: &str = "\
Examples:
  phasetree particles                                    LAMMPS's melt benchmark, with 32,000 atoms
  phasetree particles --cells 6 --steps 2000 --langevin 0.9 --rdf rdf.svg --save liquid.xyz
  phasetree particles liquid.xyz --steps 500 --nve       continue from there without the thermostat
  phasetree particles argon.xyz --box 34 --pair Ar=0.0104,3.4 --mass Ar=39.95 --cutoff 8.5

A saved state brings its own settings, which then replace the defaults.";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Arguments {
    /// An XYZ, extended XYZ or LAMMPS data file, or a saved state [default: an fcc crystal]
    file: Option<PathBuf>,

    /// Number of steps to run
    #[arg(long, value_name = "N", default_value_t = 100)]
    steps: u64,

    #[command(flatten)]
    start: Start,

    #[command(flatten)]
    physics: Physics,

    #[command(flatten)]
    files: Files,

    /// A plot of the radial distribution function, averaged over the frames of the run's second half
    #[arg(long, value_name = "FILE.svg", value_parser = endings::picture("svg"), help_heading = "Files to write")]
    rdf: Option<PathBuf>,

    #[command(flatten)]
    shared: Shared,

    #[command(flatten)]
    observe: Observe,
}

struct Run<'r> {
    simulation: Simulation<'r>,
    wants_radial: bool,
    radial: Option<RadialDistribution>,
    /// Each particle's colour in the animation.
    colours: Vec<usize>,
}

impl Dynamics for Run<'_> {
    const COLUMNS: &'static [&'static str] =
        &["potential_energy", "kinetic_energy", "total_energy", "temperature", "pressure"];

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

    fn write_frame(&mut self, file: &mut OutputFile) -> io::Result<()> {
        self.simulation.system().write_frame(file)
    }

    fn write_state(&mut self, file: &mut OutputFile, as_lammps_data: bool) -> io::Result<()> {
        let system = self.simulation.system();
        if as_lammps_data { system.write_lammps_data(file) } else { system.write_state(file) }
    }

    fn scene(&mut self) -> Scene {
        let system = self.simulation.system();
        let (origin, half) = (system.bounds().origin(), system.bounds().lengths().map(|length| 0.5 * length));
        let centred = |position: &[f64; 3]| [0, 1, 2].map(|k| position[k] - origin[k] - half[k]);
        if self.colours.is_empty() {
            // With one type, the half of the box where a particle starts shows how the two halves mix.
            let colour = |(position, &kind): (&[f64; 3], &usize)| match system.type_count() {
                1 => usize::from(centred(position)[0] >= -1e-9 * half[0]),
                _ => kind,
            };
            self.colours = system.positions().iter().zip(system.types()).map(colour).collect();
        }
        let reach = half[0].hypot(half[1]).hypot(half[2]);
        let radii: Vec<f64> = (0..system.type_count())
            .map(|kind| 0.42 * system.pair(kind, kind, 1.0).sigma() / reach)
            .collect();
        let sphere = |((position, &kind), &colour): ((_, &usize), _)| Sphere {
            centre: centred(position),
            radius: radii[kind],
            colour,
        };
        let spheres = system.positions().iter().zip(system.types()).zip(&self.colours).map(sphere).collect();
        Scene { reach, half_box: Some(half), trails: false, spheres }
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
    let pairs = (0..system.type_count().min(3)).flat_map(|b| (0..=b).map(move |a| (a, b)));
    let partial =
        |(a, b)| Some((format!("{}-{}", label(system, a), label(system, b)), radial.partial(a, b)?));
    let (names, mut points): (Vec<String>, Vec<_>) = pairs.filter_map(partial).unzip();
    if points.is_empty() {
        points.push(radial.total());
    }
    let curves = names.iter().map(String::as_str).chain(["all"]).zip(points).collect();
    LinePlot { title: "Radial distribution function", x_label: "r", y_label: "g(r)", curves }.write(file)
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let Arguments { file, steps, start, physics, files, rdf, shared, observe } = arguments;
    let system = start.system(file.as_ref())?;
    // Any further frame or column that the reader left out has a note.
    let is_one_state = system.settings().is_some() && system.notes().is_empty() && start.frame.is_none();
    files.check(file, is_one_state, &[rdf, &observe.trace], shared.json)?;
    let settings = physics.settings(system.settings().unwrap_or_default(), start.seed)?;
    system.notes().iter().for_each(|note| output::note(format_args!("note: {note}")));
    if file.is_some()
        && start.seed.is_some()
        && start.temperature.is_none()
        && settings.thermostat().is_none()
    {
        output::warning("--seed has no effect without --temperature or a thermostat");
    }
    physics.warn_about_cutoff(&system, settings.cutoff());
    let (particles, [x, y, z]) = (system.ids().len(), system.bounds().lengths());
    let observer = observe.start(shared)?;
    let workers = observer.runtime().workers();
    let recording = files.open(*steps, shared.json, rdf.is_some())?;
    let radial_file = rdf.as_ref().map(OutputFile::create).transpose()?;
    let simulation = Simulation::new(observer.runtime(), system, settings)?;
    let (precision, vectors) = (settings.precision().name(), settings.vector_path().name());
    if !shared.json {
        output::note(format_args!(
            "{} in a box of {x:.3} x {y:.3} x {z:.3}; cutoff {}, time step {}, {}; {precision} on {vectors}, {}",
            count(particles, "particle", "particles"),
            settings.cutoff(),
            settings.time_step(),
            settings.thermostat().map_or("NVE".into(), |bath| format!("Langevin at {}", bath.temperature())),
            count(workers, "worker", "workers"),
        ));
    }
    let mut run = Run { simulation, wants_radial: rdf.is_some(), radial: None, colours: Vec::new() };
    let finished = super::run(&mut run, *steps, recording)?;
    let Run { mut simulation, radial, .. } = run;
    if let Some((radial, file)) = radial.zip(radial_file) {
        plot_radial(&radial, simulation.system(), file)?;
    }
    let (energies, rate) = (simulation.energies(), finished.rate(particles as f64));
    let hash = format!("{:016x}", simulation.system().state_hash());
    let mut report = json!({
        "particles": particles,
        "steps": finished.steps,
        "final_step": simulation.step(),
        "potential_energy": energies.potential(),
        "kinetic_energy": energies.kinetic(),
        "tail_energy": energies.tail(),
        "virial": energies.virial(),
        "temperature": energies.temperature(),
        "pressure": energies.pressure(),
        "loop_seconds": finished.seconds,
        "state_hash": hash,
        "list_builds": simulation.list_builds(),
        "precision": precision,
        "vectors": vectors,
        "workers": workers,
    });
    if !shared.json {
        output::line(format_args!(
            "{} in {:.3} s: {:.2} million atom-steps a second; {}; state hash {hash}",
            count(finished.steps, "step", "steps"),
            finished.seconds,
            rate / 1e6,
            count(simulation.list_builds(), "list build", "list builds"),
        ))?;
    }
    drop(simulation);
    observer.finish(&mut report)?;
    if shared.json { output::json(&report) } else { Ok(()) }
}
