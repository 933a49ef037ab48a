//! The flags that choose the starting state and the dynamics, and what they make.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use phasetree_kernels::VectorPath;
use phasetree_kernels::particles::{
    Boundary, Error, Langevin, Pair, Precision, ReadOptions, Settings, System, Units,
};

use super::units::{self, Scale};
use crate::misuse::Misuse;
use crate::output;
use crate::values::{PerAxis, at_least_one, not_negative, positive, time_step};

const MELT_CELLS: usize = 20;
const MELT_DENSITY: f64 = 0.8442;
const MELT_TEMPERATURE: f64 = 1.44;
/// A few particles lie in a plane by chance, unless the box is as thin as those of LAMMPS's 2D files.
const FEWEST_IN_A_SHEET: usize = 8;
const THICKEST_SHEET: f64 = 2.0;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Starting state")]
pub(super) struct ParticleStart {
    /// Units of the file, the flags and the results, as in LAMMPS: metal has Å, ps, eV, K and bar, and real has
    /// Å, fs, kcal/mol, K and atm. In either the crystal is argon [default: those that the file names, or lj]
    #[arg(long, value_parser = PossibleValuesParser::new(["lj", "metal", "real"])
        .try_map(|name| name.parse::<Units>()))]
    units: Option<Units>,

    /// In 2, particles move along x and y only, and the crystal is hexagonal [default: the file's, or 3]
    #[arg(long, value_parser = PossibleValuesParser::new(["2", "3"]).try_map(|name| name.parse::<usize>()))]
    dimension: Option<usize>,

    /// Sides of the box: periodic, open or reflecting, for all axes or as X,Y,Z such as p,p,r [default: the
    /// file's, or periodic]
    #[arg(long, value_name = "KIND", value_parser = |text: &str| PerAxis::parse(text, parse_boundary))]
    boundary: Option<PerAxis<Boundary>>,

    /// Unit cells of the crystal along each axis, as N or X,Y,Z; a cell has 4 atoms, or 2 in two dimensions [default: 20]
    #[arg(long, value_name = "N", conflicts_with = "file", value_parser = |text: &str| PerAxis::parse(text, at_least_one::<usize>))]
    cells: Option<PerAxis<usize>>,

    /// Number density of the crystal [default: 0.8442 in reduced units]
    #[arg(long, value_name = "X", conflicts_with = "file", value_parser = positive)]
    density: Option<f64>,

    /// Side of the box, as L or X,Y,Z, for a file that has none or in place of its own
    #[arg(long = "box", value_name = "L", requires = "file", value_parser = |text: &str| PerAxis::parse(text, positive))]
    lengths: Option<PerAxis<f64>>,

    /// Frame of a trajectory, counted from 0 [default: the last]
    #[arg(long, value_name = "N", requires = "file")]
    pub(super) frame: Option<usize>,

    /// Draw new velocities at this temperature [default: 1.44 epsilon for the crystal; a file's own velocities, or rest]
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
pub(super) struct ParticlePhysics {
    /// Time step; a negative one runs backwards [default: 0.005, or 1 fs in metal and real units]
    #[arg(long, value_name = "X", value_parser = time_step, allow_hyphen_values = true)]
    dt: Option<f64>,

    /// Distance from which pairs do not interact [default: 2.5, or 2.5 times the largest sigma in metal and real units]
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

    /// Arithmetic of the pairs; mixed has forces in f32, and energies and motion in f64 [default: f64]
    #[arg(long, value_parser = PossibleValuesParser::new(["f64", "mixed"])
        .try_map(|name| name.parse::<Precision>()))]
    precision: Option<Precision>,

    /// Reach of the neighbour list past the cutoff, at most a cutoff; no value misses a pair [default: 0.14 cutoffs, or 0.2 in mixed precision]
    #[arg(long, value_name = "X", value_parser = not_negative)]
    skin: Option<f64>,
}

fn parse_boundary(text: &str) -> Result<Boundary, String> {
    text.parse().map_err(|error: Error| error.to_string())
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

/// The types with this number or name. Letter case counts only where it tells two names apart.
fn types_called(system: &System, name: &str) -> Result<Vec<usize>> {
    let all = 0..system.type_count();
    let named = |matches: &dyn Fn(&str) -> bool| -> Vec<usize> {
        all.clone().filter(|&kind| system.type_name(kind).is_some_and(matches)).collect()
    };
    let mut found = named(&|own| own == name);
    if found.is_empty() {
        found.extend(all.clone().find(|&kind| name.parse() == Ok(kind + 1)));
    }
    if found.is_empty() {
        found = named(&|own| own.eq_ignore_ascii_case(name));
    }
    if let Some(&other) = found.iter().find(|&&kind| system.type_name(kind) != system.type_name(found[0])) {
        bail!(
            "`{name}` could be {} or {}; use the letter case of one",
            label(system, found[0]),
            label(system, other)
        );
    }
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

/// What a run starts from.
pub(super) enum Origin {
    File(System),
    /// Not made yet, so that each rank can make its own part.
    Crystal {
        cell: System,
        copies: [usize; 3],
        temperature: f64,
        seed: u64,
    },
}

impl Origin {
    /// A system with the run's types, units and boundaries, and the copies of it along each axis that make the run's.
    pub(super) fn pattern(&self) -> (&System, [usize; 3]) {
        match self {
            Self::File(system) => (system, [1; 3]),
            Self::Crystal { cell, copies, .. } => (cell, *copies),
        }
    }

    pub(super) fn particles(&self) -> usize {
        let (system, copies) = self.pattern();
        copies.into_iter().fold(system.ids().len(), usize::saturating_mul)
    }

    pub(super) fn into_system(self) -> Result<System, Error> {
        match self {
            Self::File(system) => Ok(system),
            Self::Crystal { cell, copies, temperature, seed } => {
                let mut crystal = cell.replicate(copies)?;
                crystal.set_temperature(temperature, seed).map(|()| crystal)
            }
        }
    }
}

impl ParticleStart {
    fn boundaries(&self) -> Option<[Boundary; 3]> {
        self.boundary.as_ref().map(|boundary| boundary.or_along_z(Boundary::Periodic))
    }

    /// The unit cell of the crystal.
    fn cell(&self) -> Result<System> {
        let scale = Scale::of(self.units.unwrap_or_default());
        let area = scale.sigma * scale.sigma;
        let mut cell = match self.dimension {
            Some(2) => System::hexagonal([1; 2], self.density.unwrap_or(MELT_DENSITY / area))?,
            _ => System::fcc([1; 3], self.density.unwrap_or(MELT_DENSITY / (area * scale.sigma)))?,
        };
        cell.set_bounds(cell.bounds().with_boundaries(self.boundaries().unwrap_or_default()));
        scale.apply(cell, self.units)
    }

    fn cells(&self) -> [usize; 3] {
        let [x, y, z] = self.cells.as_ref().map_or([MELT_CELLS; 3], |cells| cells.or_along_z(1));
        [x, y, if self.dimension == Some(2) { 1 } else { z }]
    }

    fn load(&self, path: &Path) -> Result<System> {
        let options = ReadOptions::default()
            .with_box(self.lengths.as_ref().map(|lengths| lengths.or_along_z(1.0)))
            .with_frame(self.frame)
            .with_units(self.units)
            .with_dimension(self.dimension)
            .with_boundaries(self.boundaries());
        System::load(path, &options).map_err(|error| match error {
            Error::NoBox { .. } => anyhow!(
                "{error}; give one with --box L or --box X,Y,Z, or do without by --boundary open or, for z, --dimension 2"
            ),
            other => other.into(),
        })
    }

    /// Refuses two values for three axes, and points out a shape that is unlikely to be meant.
    fn check_shape(&self, system: &System) -> Result<()> {
        let bounds = system.bounds();
        let planar = [
            ("--cells", self.cells.as_ref().is_some_and(PerAxis::is_planar)),
            ("--box", self.lengths.as_ref().is_some_and(PerAxis::is_planar)),
            ("--boundary", self.boundary.as_ref().is_some_and(PerAxis::is_planar)),
        ];
        if let Some((flag, _)) = planar.iter().find(|(_, is_planar)| *is_planar && bounds.dimension() == 3) {
            bail!(Misuse::new(format!("{flag} has two values; give one or three, or add --dimension 2")));
        }
        let is_sheet = system.ids().len() >= FEWEST_IN_A_SHEET || bounds.lengths()[2] <= THICKEST_SHEET;
        if bounds.dimension() == 3 && self.dimension.is_none() && is_sheet && system.is_flat() {
            output::note(
                "note: all particles have the same z; for a system in two dimensions, add --dimension 2",
            );
        }
        if bounds.dimension() == 2 && system.velocities().iter().any(|velocity| velocity[2] != 0.0) {
            output::note("note: velocities along z are dropped in two dimensions");
        }
        Ok(())
    }

    pub(super) fn origin(&self, file: Option<&Path>) -> Result<Origin> {
        let scale = Scale::of(self.units.unwrap_or_default());
        let mut system = match file {
            None => self.cell()?,
            Some(path) => self.load(path)?,
        };
        self.check_shape(&system)?;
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
        let seed = self.seed.unwrap_or(1);
        if file.is_none() {
            let temperature = self.temperature.unwrap_or(MELT_TEMPERATURE * scale.temperature);
            return Ok(Origin::Crystal { cell: system, copies: self.cells(), temperature, seed });
        }
        if let Some(temperature) = self.temperature {
            system.set_temperature(temperature, seed)?;
        }
        Ok(Origin::File(system))
    }
}

impl ParticlePhysics {
    /// These flags on top of the settings that `system` was saved with, or else the defaults of its units.
    pub(super) fn settings(
        &self,
        system: &System,
        seed: Option<u64>,
        vectors: Option<VectorPath>,
    ) -> Result<Settings> {
        let saved = system.settings().unwrap_or_else(|| units::default_settings(system));
        ensure!(
            [self.shift, self.tail] != [Some(true); 2],
            Misuse::new("--tail assumes a potential without --shift; choose one")
        );
        let (time_step, bath) =
            (self.dt.unwrap_or(saved.time_step()), saved.thermostat().filter(|_| !self.nve));
        ensure!(
            time_step > 0.0 || self.langevin.is_none() && bath.is_none(),
            Misuse::new("a thermostat cannot run backwards; use --nve, or a --dt above 0")
        );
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
            .with_vector_path(vectors.unwrap_or(saved.vector_path())))
    }

    /// Says if the cutoff is unlikely to do what the user expects.
    pub(super) fn warn_about_cutoff(&self, system: &System, cutoff: f64) {
        let used = &system.used_types();
        let find = |is_odd: &dyn Fn(Pair) -> bool| {
            let mut pairs = (0..used.len()).flat_map(|b| (0..=b).rev().map(move |a| (used[a], used[b])));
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
