//! A [`System`] from an XYZ frame, and back: trajectory frames and saved states.

use std::collections::HashMap;
use std::io::{self, Write};

use super::{NO_PAIRS, ReadOptions, index_of_ids};
use crate::dynamics::error::positive;
use crate::dynamics::format::comment::{Comment, vectors_key};
use crate::dynamics::format::frame::Frame;
use crate::dynamics::format::{NO_MASSES, Spaced, elements};
use crate::particles::system::{MOST_TYPES, Species};
use crate::particles::{Error, Langevin, Pair, Settings, System};

const STATE_MARKER: &str = "phasetree_state";

pub(super) fn parse(text: &str, options: &ReadOptions) -> Result<System, Error> {
    let mut frame = Frame::parse(text, options.frame)?;
    let is_state = frame.comment.is_state(STATE_MARKER)?;
    let mut system =
        System::new(frame.comment.bounds(options.lengths)?, std::mem::take(&mut frame.positions))?;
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

impl System {
    /// Writes one frame of an extended XYZ trajectory, with the masses and momenta that ASE expects.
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

    fn write_xyz(&self, mut out: impl Write, is_state: bool) -> io::Result<()> {
        // ASE refuses a species that is not an element, so any other name gets a column of its own.
        let names: Vec<[&str; 2]> = (0..self.type_count())
            .map(|kind| {
                let name = self.type_name(kind).unwrap_or(elements::symbol(kind + 1));
                [elements::find(name).map_or("X", |element| element.0), name]
            })
            .collect();
        let has_names = names.iter().any(|[symbol, name]| symbol != name);
        let has_anchors = is_state && !self.anchors.is_empty();
        let [x, y, z] = self.bounds.lengths();
        writeln!(out, "{}", self.ids.len())?;
        write!(out, "Lattice=\"{}\" ", Spaced(&[x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z]))?;
        write!(
            out,
            "Origin=\"{}\" Properties=species:S:1:pos:R:3:{}:R:3:masses:R:1:id:I:1:type:I:1:image:I:3{}{} ",
            Spaced(&self.bounds.origin()),
            if is_state { "velo" } else { "momenta" },
            if has_names { ":phasetree_name:S:1" } else { "" },
            if has_anchors { ":phasetree_anchor:R:3" } else { "" },
        )?;
        write!(out, "pbc=\"T T T\" step={} time={:?}", self.step, self.time)?;
        if is_state {
            self.write_settings(&mut out)?;
        }
        writeln!(out)?;
        for (index, &kind) in self.types.iter().enumerate() {
            let ([symbol, name], mass) = (names[kind], self.mass(kind));
            let motion =
                self.velocities[index].map(|velocity| if is_state { velocity } else { mass * velocity });
            write!(out, "{symbol} {} {} {mass:?} ", Spaced(&self.positions[index]), Spaced(&motion))?;
            write!(out, "{} {} {}", self.ids[index], kind + 1, Spaced(&self.images[index]))?;
            if has_names {
                write!(out, " {name}")?;
            }
            if has_anchors {
                write!(out, " {}", Spaced(&self.anchors[index]))?;
            }
            writeln!(out)?;
        }
        Ok(())
    }

    fn write_settings(&self, out: &mut impl Write) -> io::Result<()> {
        let settings = self.settings.unwrap_or_default();
        let [shift, tail] = [settings.shift(), settings.tail()].map(|on| if on { 'T' } else { 'F' });
        write!(out, " {STATE_MARKER}=1 time_step={:?} cutoff={:?}", settings.time_step(), settings.cutoff())?;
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
