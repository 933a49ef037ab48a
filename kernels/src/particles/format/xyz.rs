//! A [`System`] from an XYZ frame, and back: trajectory frames and saved states.

use std::collections::HashMap;
use std::io::{self, Write};

use super::shape::boundary_names;
use super::{NO_PAIRS, ReadOptions, index_of_ids, resolve_units};
use crate::dynamics::error::positive;
use crate::dynamics::format::comment::{Comment, STATE_VERSION, vectors_key};
use crate::dynamics::format::frame::{Frame, momentum};
use crate::dynamics::format::{NO_MASSES, Spaced, elements};
use crate::particles::system::{MOST_TYPES, Species};
use crate::particles::{Boundary, Error, Langevin, Pair, Settings, System, Units};

const STATE_MARKER: &str = "phasetree_state";

pub(super) fn parse(text: &str, options: &ReadOptions) -> Result<System, Error> {
    let mut frame = Frame::parse(text, options.frame)?;
    let is_state = frame.comment.is_state(STATE_MARKER)?;
    let mut system =
        System::new(frame.comment.bounds(options, &frame.positions)?, std::mem::take(&mut frame.positions))?;
    system.units = resolve_units(frame.comment.0, frame.comment.get("units"), options, &mut frame.notes)?;
    let units = system.units.unwrap_or_default();
    if units != Units::Lj && frame.masses.is_empty() {
        frame.assume_atomic_weights();
    }
    frame.resolve_momenta(units.velocity_to_ase())?;
    (system.types, system.species) = assign_types(&mut frame)?;
    index_of_ids(&frame.ids, |index| frame.line_of(index).number)?;
    if frame.masses.is_empty() {
        frame.notes.push(NO_MASSES.into());
    }
    if is_state {
        read_state(frame.comment, &mut system)?;
    } else {
        frame.notes.push(NO_PAIRS.into());
        if frame.comment.get("step").is_some() {
            frame.notes.push("a trajectory frame has no settings, so the run starts anew at step 0".into());
        }
    }
    fn replace<T>(default: &mut Vec<T>, column: Vec<T>) {
        if !column.is_empty() {
            *default = column;
        }
    }
    replace(&mut system.ids, frame.ids);
    replace(&mut system.velocities, frame.velocities);
    replace(&mut system.images, frame.images);
    (system.anchors, system.notes) = (frame.anchors, frame.notes);
    Ok(system)
}

/// Types are those of the `type` column, or species that are numbers, or else each new species and mass in turn.
fn assign_types(frame: &mut Frame<'_>) -> Result<(Vec<usize>, Vec<Species>), Error> {
    let numbered: Option<Vec<usize>> = frame.names.iter().map(|name| name.parse().ok()).collect();
    let numbers = if frame.types.is_empty() { numbered.as_deref().unwrap_or(&[]) } else { &frame.types };
    // Some programs count types from 0.
    let lowest = usize::from(!numbers.contains(&0));
    let (mut seen, mut types) = (HashMap::new(), Vec::new());
    let mut known: Vec<Option<(&str, f64)>> = Vec::new();
    for (index, &name) in frame.names.iter().enumerate() {
        let line = frame.line_of(index);
        let mass = line.locate(positive("the mass", frame.masses.get(index).copied().unwrap_or(1.0)))?;
        let kind = match numbers.get(index) {
            Some(number) => number - lowest,
            None => *seen.entry((name, mass.to_bits())).or_insert(known.len()),
        };
        if kind >= MOST_TYPES {
            return Err(line.error(format!("at most {MOST_TYPES} types, each with one mass, are supported")));
        }
        known.resize(known.len().max(kind + 1), None);
        if *known[kind].get_or_insert((name, mass)) != (name, mass) {
            let problem = format!("type {} has another species or mass on an earlier line", kind + lowest);
            return Err(line.error(problem));
        }
        types.push(kind);
    }
    if lowest == 0 {
        frame
            .notes
            .push("the file counts types from 0, so each is one higher here: its type 0 is type 1".into());
    }
    let species = |(name, mass): (&str, f64)| Species { name: numbered.is_none().then(|| name.into()), mass };
    Ok((types, known.into_iter().map(|found| found.map(species).unwrap_or_default()).collect()))
}

fn read_state(comment: Comment<'_>, system: &mut System) -> Result<(), Error> {
    let line = comment.0;
    let flag = |key| comment.flag(key, comment.required(key)?);

    let thermostat = match comment.array("langevin")? {
        Some([temperature, damping]) => {
            Some(Langevin::new(temperature, damping, line.integer("seed", comment.required("seed")?)?))
        }
        None => None,
    };
    let settings = Settings::default()
        .with_time_step(comment.real("time_step")?)
        .with_cutoff(comment.real("cutoff")?)
        .with_skin(comment.array("skin")?.map(|[skin]| skin))
        .with_shift(flag("shift")?)
        .with_tail(flag("tail")?)
        .with_precision(line.locate(comment.required("precision")?.parse())?)
        .with_vector_path(comment.vector_path())
        .with_thermostat(thermostat);
    line.locate(settings.check())?;
    system.settings = Some(settings);
    system.step = comment.step()?;
    system.time = comment.real("time")?;

    // A type that no particle has is known only from this list.
    let (masses, populations) =
        (comment.reals("type_masses")?.unwrap_or_default(), system.type_populations());
    system.species.resize(masses.len().min(MOST_TYPES).max(populations.len()), Species::default());
    for (kind, mass) in
        masses.into_iter().enumerate().filter(|&(kind, _)| populations.get(kind).is_none_or(|&n| n == 0))
    {
        line.locate(system.set_mass(kind, mass))?;
    }
    let values = comment.reals("pairs")?.unwrap_or_default();
    let (pairs, []) = values.as_chunks() else {
        return Err(line.error("expected two types, epsilon, sigma and a cutoff or 0 for each of `pairs`"));
    };
    for &[a, b, epsilon, sigma, cutoff] in pairs {
        let pair = line.locate(Pair::new(epsilon, sigma, Some(cutoff).filter(|&cutoff| cutoff != 0.0)))?;
        line.locate(system.set_pair((a as usize).wrapping_sub(1), (b as usize).wrapping_sub(1), pair))?;
    }
    Ok(())
}

/// `[a, b]`, or without `keep` the reverse.
fn in_order<T>([a, b]: [T; 2], keep: bool) -> [T; 2] {
    if keep { [a, b] } else { [b, a] }
}

impl System {
    /// Writes one frame of an extended XYZ trajectory, with the columns that ASE and OVITO each expect.
    ///
    /// # Errors
    /// If `out` fails.
    pub fn write_frame(&self, out: impl Write) -> io::Result<()> {
        self.write_xyz(out, false)
    }

    /// Writes extended XYZ with everything that a later run needs to go on with the same bits.
    ///
    /// ```
    /// use phasetree_kernels::particles::{ReadOptions, System};
    /// let (crystal, mut bytes) = (System::fcc([2, 2, 2], 0.8)?, Vec::new());
    /// crystal.write_state(&mut bytes)?;
    /// assert_eq!(System::parse(&bytes, &ReadOptions::default())?.state_hash(), crystal.state_hash());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If `out` fails.
    pub fn write_state(&self, out: impl Write) -> io::Result<()> {
        self.write_xyz(out, true)
    }

    /// Whether OVITO, which numbers species as they appear, would give each the number of its type.
    fn species_give_types(&self, symbols: &[&str]) -> bool {
        let mut met = 0;
        self.types.iter().all(|&kind| {
            met += usize::from(kind == met && !symbols[..met].contains(&symbols[kind]));
            kind < met
        })
    }

    fn write_xyz(&self, mut out: impl Write, is_state: bool) -> io::Result<()> {
        // ASE refuses a species that is not an element, so any other name gets a column of its own.
        let name_of = |kind: usize| self.type_name(kind).unwrap_or(elements::symbol(kind + 1));
        let names: Vec<&str> = (0..self.type_count()).map(name_of).collect();
        let symbols: Vec<&str> = names.iter().map(|name| elements::symbol_or_dummy(name)).collect();
        let (has_names, has_anchors) = (symbols != names, is_state && !self.anchors.is_empty());
        // OVITO takes its types from whichever of `species` and `type` comes first.
        let starts_with_species = self.species_give_types(&symbols);
        let [first, second] = in_order(["species:S:1", "type:I:1"], starts_with_species);
        let [motion, other_motion] = in_order(["velo", "momenta"], is_state);
        let [x, y, z] = self.bounds.lengths();
        writeln!(out, "{}", self.ids.len())?;
        write!(out, "Lattice=\"{}\" ", Spaced(&[x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z]))?;
        write!(
            out,
            "Origin=\"{}\" Properties={first}:pos:R:3:{motion}:R:3:masses:R:1:id:I:1:{second}:image:I:3{}{}\
             :{other_motion}:R:3:mass:R:1:map_shift:I:3 ",
            Spaced(&self.bounds.origin()),
            if has_names { ":phasetree_name:S:1" } else { "" },
            if has_anchors { ":phasetree_anchor:R:3" } else { "" },
        )?;
        let pbc =
            self.bounds.boundaries().map(|boundary| if boundary == Boundary::Periodic { "T" } else { "F" });
        write!(out, "pbc=\"{}\" step={} time={:?}", pbc.join(" "), self.step, self.time)?;
        if let Some(names) = boundary_names(&self.bounds) {
            write!(out, " boundary=\"{names}\"")?;
        }
        if self.bounds.dimension() == 2 {
            write!(out, " dimension=2")?;
        }
        if let Some(units) = self.units {
            write!(out, " units={units}")?;
        }
        if is_state {
            self.write_settings(&mut out)?;
        }
        writeln!(out)?;
        let labels =
            |kind: usize| in_order([symbols[kind].into(), (kind + 1).to_string()], starts_with_species);
        let of_types: Vec<([String; 2], String)> =
            (0..self.type_count()).map(|kind| (labels(kind), format!("{:?}", self.mass(kind)))).collect();
        let scale = self.units.unwrap_or_default().velocity_to_ase();
        for (index, &kind) in self.types.iter().enumerate() {
            let (([first, second], mass), velocity) = (&of_types[kind], self.velocities[index]);
            let [motion, other_motion] =
                in_order([velocity, momentum(velocity, self.mass(kind), scale)], is_state);
            let image = Spaced(&self.images[index]);
            write!(out, "{first} {} {} {mass} ", Spaced(&self.positions[index]), Spaced(&motion))?;
            write!(out, "{} {second} {image}", self.ids[index])?;
            if has_names {
                write!(out, " {}", names[kind])?;
            }
            if has_anchors {
                write!(out, " {}", Spaced(&self.anchors[index]))?;
            }
            writeln!(out, " {} {mass} {image}", Spaced(&other_motion))?;
        }
        Ok(())
    }

    fn write_settings(&self, out: &mut impl Write) -> io::Result<()> {
        let settings = self.settings.unwrap_or_default();
        let [shift, tail] = [settings.shift(), settings.tail()].map(|on| if on { 'T' } else { 'F' });
        write!(
            out,
            " {STATE_MARKER}={STATE_VERSION} time_step={:?} cutoff={:?}",
            settings.time_step(),
            settings.cutoff()
        )?;
        write!(out, " shift={shift} tail={tail} precision={}", settings.precision())?;
        write!(out, "{}", vectors_key(settings.vector_path()))?;
        if let Some(skin) = settings.skin() {
            write!(out, " skin={skin:?}")?;
        }
        if let Some(bath) = settings.thermostat() {
            write!(
                out,
                " langevin=\"{}\" seed={}",
                Spaced(&[bath.temperature(), bath.damping()]),
                bath.seed()
            )?;
        }
        let masses: Vec<f64> = self.species.iter().map(|species| species.mass).collect();
        write!(out, " type_masses=\"{}\"", Spaced(&masses))?;
        if !self.pairs.is_empty() {
            let pair = |(&(a, b), pair): (&(usize, usize), &Pair)| {
                format!(
                    "{} {} {}",
                    a + 1,
                    b + 1,
                    Spaced(&[pair.epsilon(), pair.sigma(), pair.cutoff().unwrap_or(0.0)])
                )
            };
            write!(out, " pairs=\"{}\"", self.pairs.iter().map(pair).collect::<Vec<_>>().join(" "))?;
        }
        Ok(())
    }
}
