//! The flags that choose the starting state and the dynamics, and what they make.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use phasetree_kernels::VectorPath;
use phasetree_kernels::particles::{Error, Langevin, Pair, Precision, ReadOptions, Settings, System};

use crate::options::Misuse;
use crate::output;
use crate::values::{at_least_one, not_negative, per_axis, positive};

const MELT_CELLS: usize = 20;
const MELT_DENSITY: f64 = 0.8442;
const MELT_TEMPERATURE: f64 = 1.44;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Starting state")]
pub(super) struct Start {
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
    pub(super) frame: Option<usize>,

    /// Draw new velocities at this temperature [default: 1.44 for the crystal; a file's own velocities, or rest]
    #[arg(long, value_name = "T", value_parser = not_negative)]
    pub(super) temperature: Option<f64>,

    /// Seed of the velocities and of the thermostat [default: 1]
    #[arg(long, value_name = "N")]
    pub(super) seed: Option<u64>,

    /// Mass of a type, by its number or name; may be repeated [default: the file's, or 1]
    #[arg(long, value_name = "TYPE=MASS", value_parser = parse_mass)]
    mass: Vec<(String, f64)>,

    /// Coefficients of a type, or with A,B= of two; may be repeated [default: the file's, or 1,1]
    #[arg(long, value_name = "TYPE=EPSILON,SIGMA[,CUTOFF]", value_parser = parse_pair)]
    pair: Vec<([String; 2], Pair)>,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Dynamics")]
pub(super) struct Physics {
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
        .try_map(|name| name.parse::<Precision>()))]
    precision: Option<Precision>,

    /// Reach of the neighbour list past the cutoff, at most a cutoff; no value misses a pair [default: 0.14 cutoffs]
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
pub(super) fn label(system: &System, kind: usize) -> String {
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
    let is_used = system.types().iter().any(|kind| found.contains(kind));
    if !is_used && let Some(&first) = system.types().first() {
        output::warning(format_args!(
            "no particle has the type `{name}`; the first has {}",
            label(system, first)
        ));
    }
    Ok(found)
}

impl Start {
    pub(super) fn system(&self, file: Option<&PathBuf>) -> Result<System> {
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
            let firsts = types_called(&system, first).context("--pair")?;
            let seconds = if second == first {
                firsts.clone()
            } else {
                types_called(&system, second).context("--pair")?
            };
            for &a in &firsts {
                for &b in &seconds {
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
    pub(super) fn settings(&self, saved: Settings, seed: Option<u64>) -> Result<Settings> {
        ensure!(
            [self.shift, self.tail] != [Some(true); 2],
            Misuse::new("--tail assumes a potential without --shift; choose one")
        );
        let (time_step, bath) =
            (self.dt.unwrap_or(saved.time_step()), saved.thermostat().filter(|_| !self.nve));
        let thermostat = match self.langevin.or(bath.map(|bath| bath.temperature())) {
            Some(temperature) => Some(Langevin::new(
                temperature,
                self.damping.or(bath.map(|bath| bath.damping())).unwrap_or(200.0 * time_step),
                seed.or(bath.map(|bath| bath.seed())).unwrap_or(1),
            )),
            None if self.damping.is_some() => {
                bail!(Misuse::new("--damping needs a thermostat; add --langevin T"))
            }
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
    pub(super) fn warn_about_cutoff(&self, system: &System, cutoff: f64) {
        let find = |is_odd: &dyn Fn(Pair) -> bool| {
            let mut pairs = (0..system.type_count()).flat_map(|b| (0..=b).rev().map(move |a| (a, b)));
            let (a, b) = pairs.find(|&(a, b)| is_odd(system.pair(a, b, cutoff)))?;
            Some((format!("{},{}", label(system, a), label(system, b)), system.pair(a, b, cutoff).sigma()))
        };
        if let Some((names, _)) =
            find(&|pair| self.cutoff.is_some() && pair.cutoff().is_some_and(|own| own != cutoff))
        {
            output::warning(format_args!(
                "the pair {names} has a cutoff of its own, which --cutoff does not replace; use --pair"
            ));
        }
        if let Some((names, sigma)) = find(&|pair| pair.cutoff().unwrap_or(cutoff) < pair.sigma()) {
            output::warning(format_args!(
                "the cutoff is below the pair {names}'s sigma of {sigma}; raise it with --cutoff"
            ));
        }
    }
}
