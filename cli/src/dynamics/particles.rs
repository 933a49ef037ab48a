//! `phasetree particles`.

use std::io;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use phasetree_kernels::particles::{
    Error, Langevin, Pair, Precision, RadialDistribution, ReadOptions, Settings, Simulation, System,
};
use phasetree_kernels::{AtomicFile, VectorPath};
use serde_json::json;

use super::animation::{Scene, Sphere};
use super::recording::Files;
use super::values::{at_least_one, not_negative, per_axis, positive};
use super::{Dynamics, count};
use crate::observe::Observe;
use crate::options::Shared;
use crate::output;
use crate::plot::{self, LinePlot};

const MELT_CELLS: usize = 20;
const MELT_DENSITY: f64 = 0.8442;
const MELT_TEMPERATURE: f64 = 1.44;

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
    #[arg(long, value_name = "FILE.svg", value_parser = plot::svg_path, help_heading = "Files to write")]
    rdf: Option<PathBuf>,

    #[command(flatten)]
    shared: Shared,

    #[command(flatten)]
    observe: Observe,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Starting state")]
struct Start {
    /// Unit cells of the crystal along each axis, as N or X,Y,Z; a cell has 4 atoms [default: 20]
    #[arg(long, value_name = "N", conflicts_with = "file", value_parser = |text: &str| per_axis(text, at_least_one::<usize>))]
    cells: Option<[usize; 3]>,

    /// Number density of the crystal [default: 0.8442]
    #[arg(long, value_name = "X", conflicts_with = "file", value_parser = positive)]
    density: Option<f64>,

    /// Side of the periodic box, as L or X,Y,Z, for a file that has none or in place of its own
    #[arg(long = "box", value_name = "L", requires = "file", value_parser = |text: &str| per_axis(text, positive))]
    lengths: Option<[f64; 3]>,

    /// Frame of a trajectory, counted from 0 [default: the last]
    #[arg(long, value_name = "N", requires = "file")]
    frame: Option<usize>,

    /// Draw new velocities at this temperature [default: 1.44 for the crystal; a file's own velocities, or rest]
    #[arg(long, value_name = "T", value_parser = not_negative)]
    temperature: Option<f64>,

    /// Seed of the velocities and of the thermostat [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    /// Mass of a type, by its number or name; may be repeated [default: the file's, or 1]
    #[arg(long, value_name = "TYPE=MASS", value_parser = parse_mass)]
    mass: Vec<(String, f64)>,

    /// Coefficients of a type, or with A,B= of two; may be repeated [default: the file's, or 1,1]
    #[arg(long, value_name = "TYPE=EPSILON,SIGMA[,CUTOFF]", value_parser = parse_pair)]
    pair: Vec<([String; 2], Pair)>,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Dynamics")]
struct Physics {
    /// Time step [default: 0.005]
    #[arg(long, value_name = "X", value_parser = positive)]
    dt: Option<f64>,

    /// Distance from which pairs do not interact [default: 2.5]
    #[arg(long, value_name = "X", value_parser = positive)]
    cutoff: Option<f64>,

    /// Shift the pair energy to zero at the cutoff
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    shift: Option<bool>,

    /// Add the tail correction to the energy and the pressure
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    tail: Option<bool>,

    /// Hold this temperature with a Langevin thermostat [default: none, so that energy is conserved]
    #[arg(long, value_name = "T", value_parser = not_negative)]
    langevin: Option<f64>,

    /// Damping time of the thermostat [default: 200 time steps]
    #[arg(long, value_name = "X", value_parser = positive)]
    damping: Option<f64>,

    /// Switch off the thermostat of a saved state
    #[arg(long, conflicts_with_all = ["langevin", "damping"])]
    nve: bool,

    /// Arithmetic of the pairs; mixed computes them in f32 and sums them in f64 [default: f64]
    #[arg(long, value_parser = PossibleValuesParser::new(["f64", "mixed"])
        .map(|name| if name == "mixed" { Precision::Mixed } else { Precision::F64 }))]
    precision: Option<Precision>,

    /// Reach of the neighbour list past the cutoff; no value misses a pair [default: 0.14 cutoffs]
    #[arg(long, value_name = "X", value_parser = not_negative)]
    skin: Option<f64>,

    /// Vector instructions: avx512, avx2, neon or portable [default: the widest of this CPU]
    #[arg(long, value_name = "PATH")]
    vectors: Option<VectorPath>,
}

fn parse_mass(text: &str) -> Result<(String, f64), String> {
    let (name, mass) = text.split_once('=').ok_or("expected TYPE=MASS, such as 2=10 or Ar=39.95")?;
    Ok((name.into(), positive(mass)?))
}

fn parse_pair(text: &str) -> Result<([String; 2], Pair), String> {
    const FORM: &str = "expected TYPE=EPSILON,SIGMA, such as Ar=0.0104,3.4 or 1,2=1.5,0.8";
    let (names, values) = text.split_once('=').ok_or(FORM)?;
    let (a, b) = names.split_once(',').unwrap_or((names, names));
    let pair = match values.split(',').map(not_negative).collect::<Result<Vec<_>, _>>()?[..] {
        [epsilon, sigma] => Pair::new(epsilon, sigma, None),
        [epsilon, sigma, cutoff] => Pair::new(epsilon, sigma, Some(cutoff)),
        _ => return Err(FORM.into()),
    };
    Ok(([a.into(), b.into()], pair.map_err(|error| error.to_string())?))
}

/// A type's name, or else its number.
fn label(system: &System, kind: usize) -> String {
    system.type_name(kind).map_or_else(|| (kind + 1).to_string(), |name| name.escape_debug().to_string())
}

/// The types with this number or name.
fn types_called(system: &System, name: &str) -> Result<Vec<usize>> {
    let all = 0..system.type_count();
    let is_called = |&kind: &usize| {
        name.parse() == Ok(kind + 1)
            || system.type_name(kind).is_some_and(|own| own.eq_ignore_ascii_case(name))
    };
    let found: Vec<usize> = all.clone().filter(is_called).collect();
    let known: Vec<String> = all.take(20).map(|kind| label(system, kind)).collect();
    ensure!(!found.is_empty(), "there is no type `{name}`; the types are {}", known.join(", "));
    Ok(found)
}

impl Start {
    fn system(&self, file: Option<&PathBuf>) -> Result<System> {
        let mut system = match file {
            None => System::fcc(self.cells.unwrap_or([MELT_CELLS; 3]), self.density.unwrap_or(MELT_DENSITY))?,
            Some(path) => {
                let options = ReadOptions::default().with_box(self.lengths).with_frame(self.frame);
                System::load(path, &options).map_err(|error| match error {
                    Error::NoBox { .. } => {
                        anyhow!("{error}; give a periodic box with --box L or --box X,Y,Z")
                    }
                    other => other.into(),
                })?
            }
        };
        for (name, mass) in &self.mass {
            for kind in types_called(&system, name).context("--mass")? {
                system.set_mass(kind, *mass)?;
            }
        }
        for ([first, second], pair) in &self.pair {
            for a in types_called(&system, first).context("--pair")? {
                for b in types_called(&system, second).context("--pair")? {
                    system.set_pair(a, b, *pair)?;
                }
            }
        }
        if let Some(temperature) = self.temperature.or(file.is_none().then_some(MELT_TEMPERATURE)) {
            system.set_temperature(temperature, self.seed.unwrap_or(1))?;
        }
        Ok(system)
    }
}

impl Physics {
    /// These flags on top of the `saved` settings.
    fn settings(&self, saved: Settings, seed: Option<u64>) -> Result<Settings> {
        let (time_step, bath) =
            (self.dt.unwrap_or(saved.time_step()), saved.thermostat().filter(|_| !self.nve));
        let thermostat = match self.langevin.or(bath.map(|bath| bath.temperature())) {
            Some(temperature) => Some(Langevin::new(
                temperature,
                self.damping.or(bath.map(|bath| bath.damping())).unwrap_or(200.0 * time_step),
                seed.or(bath.map(|bath| bath.seed())).unwrap_or(1),
            )),
            None if self.damping.is_some() => bail!("--damping needs a thermostat; add --langevin T"),
            None => None,
        };
        Ok(saved
            .with_time_step(time_step)
            .with_cutoff(self.cutoff.unwrap_or(saved.cutoff()))
            .with_skin(self.skin.or(saved.skin()))
            .with_shift(self.shift.unwrap_or(saved.shift() && self.tail != Some(true)))
            .with_tail(self.tail.unwrap_or(saved.tail() && self.shift != Some(true)))
            .with_precision(self.precision.unwrap_or(saved.precision()))
            .with_thermostat(thermostat)
            .with_vector_path(self.vectors.unwrap_or(saved.vector_path())))
    }

    /// Says if the cutoff is unlikely to do what the user expects.
    fn warn_about_cutoff(&self, system: &System, cutoff: f64) {
        let own =
            || (0..system.type_count()).map(|kind| (label(system, kind), system.pair(kind, kind, cutoff)));
        let differs = |pair: &Pair| pair.cutoff().is_some_and(|own| own != cutoff);
        if let Some((name, _)) = own().find(|(_, pair)| self.cutoff.is_some() && differs(pair)) {
            output::warning(format_args!(
                "type {name} has a cutoff of its own, which --cutoff does not replace; use --pair"
            ));
        }
        if let Some((name, pair)) = own().find(|(_, pair)| pair.cutoff().unwrap_or(cutoff) < pair.sigma()) {
            let sigma = pair.sigma();
            output::warning(format_args!(
                "the cutoff is below type {name}'s sigma of {sigma}; raise it with --cutoff"
            ));
        }
    }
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

    fn write_frame(&mut self, file: &mut AtomicFile) -> io::Result<()> {
        self.simulation.system().write_frame(file)
    }

    fn write_state(&mut self, file: &mut AtomicFile, as_lammps_data: bool) -> io::Result<()> {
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

fn plot_radial(radial: &RadialDistribution, system: &System, file: AtomicFile) -> Result<()> {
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
    let settings = physics.settings(system.settings().unwrap_or_default(), start.seed)?;
    system.notes().iter().for_each(|note| output::note(format_args!("note: {note}")));
    physics.warn_about_cutoff(&system, settings.cutoff());
    let (particles, [x, y, z]) = (system.ids().len(), system.bounds().lengths());
    let observer = observe.start(shared)?;
    let workers = observer.runtime().workers();
    let recording = files.open(*steps, shared.json, rdf.as_deref())?;
    let radial_file = rdf.as_ref().map(AtomicFile::create).transpose()?;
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
