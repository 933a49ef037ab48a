//! Bodies from a table or from extended XYZ, and to extended XYZ.

use std::io::{self, Write};
use std::path::Path;

use super::{Bodies, Error, Integrator, Settings};
use crate::AtomicFile;
use crate::particles::error::not_negative;
use crate::particles::format::comment::Comment;
use crate::particles::format::frame::{self, Frame};
use crate::particles::format::text::{self, Line};
use crate::particles::format::{Spaced, elements, read_step};

const STATE_MARKER: &str = "phasetree_bodies";
const COLUMNS: [&str; 8] = ["name", "x", "y", "z", "vx", "vy", "vz", "mass"];

impl Bodies {
    /// Reads a table of bodies or the last frame of an extended XYZ file, whatever its name.
    ///
    /// # Errors
    /// If the file cannot be read, or as [`parse`](Self::parse).
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        text::read(path.as_ref(), Self::parse)
    }

    /// Reads the contents of a table or of an extended XYZ file.
    ///
    /// A table has the columns `name x y z vx vy vz mass`, where the name is optional, unless a heading gives
    /// another order.
    ///
    /// ```
    /// let binary = phasetree_kernels::nbody::Bodies::parse(b"a 1 0 0 0 0.5 0 1\nb -1 0 0 0 -0.5 0 1\n")?;
    /// assert_eq!((binary.name(1), binary.velocities()[1]), (Some("b"), [0.0, -0.5, 0.0]));
    /// # Ok::<(), phasetree_kernels::nbody::Error>(())
    /// ```
    ///
    /// # Errors
    /// With the line, if the text is malformed.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let text = text::decode(bytes)?;
        if frame::is_xyz(&text) { from_frame(Frame::parse(&text, None)?) } else { from_table(&text) }
    }

    /// Saves what [`write_state`](Self::write_state) writes, under a temporary name until it is whole.
    ///
    /// # Errors
    /// If the file cannot be written. An earlier file of that name is then unchanged.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        AtomicFile::write_with(path.as_ref(), |file| self.write_state(file))
    }

    /// Writes one frame of extended XYZ, from which a later run can go on with the same bits.
    ///
    /// # Errors
    /// If `out` fails.
    pub fn write_state(&self, mut out: impl Write) -> io::Result<()> {
        let settings = self.settings.unwrap_or_default();
        let id_column = if self.ids.is_empty() { "" } else { ":id:I:1" };
        let name_column = if self.names.is_empty() { "" } else { ":phasetree_name:S:1" };
        writeln!(out, "{}", self.masses.len())?;
        write!(
            out,
            "Properties=species:S:1:pos:R:3:velo:R:3:masses:R:1{id_column}{name_column} pbc=\"F F F\""
        )?;
        write!(
            out,
            " step={} time={:?} {STATE_MARKER}=1 time_step={:?}",
            self.step,
            self.time,
            settings.time_step()
        )?;
        write!(out, " softening={:?} gravity={:?}", settings.softening(), settings.gravity())?;
        writeln!(out, " integrator={}", settings.integrator().name())?;
        for (index, mass) in self.masses.iter().enumerate() {
            let symbol = self.name(index).and_then(elements::find).map_or("X", |element| element.0);
            write!(
                out,
                "{symbol} {} {} {mass:?}",
                Spaced(&self.positions[index]),
                Spaced(&self.velocities[index])
            )?;
            if let Some(id) = self.ids.get(index) {
                write!(out, " {id}")?;
            }
            writeln!(out, "{}", self.name(index).map(|name| format!(" {name}")).unwrap_or_default())?;
        }
        Ok(())
    }
}

fn from_frame(mut frame: Frame<'_>) -> Result<Bodies, Error> {
    let (count, comment) = (frame.positions.len(), frame.comment);
    for (index, &mass) in frame.masses.iter().enumerate() {
        frame.line_of(index).locate(not_negative("the mass", mass))?;
    }
    if frame.masses.is_empty() {
        frame.notes.push("the file has no masses; they default to 1".into());
    }
    if comment.get("Lattice").is_some() {
        frame.notes.push("ignored the box, since gravity here is not periodic".into());
    }
    frame.masses.resize(count, 1.0);
    frame.velocities.resize(count, [0.0; 3]);
    let mut bodies = Bodies::new(frame.positions, frame.velocities, frame.masses)?;
    if frame.names.iter().any(|&name| name != "X") {
        bodies.names = frame.names.into_iter().map(String::from).collect();
    }
    (bodies.ids, bodies.notes) = (frame.ids, frame.notes);
    if comment.is_state(STATE_MARKER)? {
        bodies.settings = Some(read_settings(comment)?);
        (bodies.step, bodies.time) = (read_step(comment)?, comment.real("time")?);
    }
    Ok(bodies)
}

fn read_settings(comment: Comment<'_>) -> Result<Settings, Error> {
    let name = comment.required("integrator")?;
    let mut known = [Integrator::Leapfrog, Integrator::SymplecticEuler].into_iter();
    let integrator = known.find(|known| known.name().eq_ignore_ascii_case(name));
    let settings = Settings::default()
        .with_time_step(comment.real("time_step")?)
        .with_softening(comment.real("softening")?)
        .with_gravity(comment.real("gravity")?)
        .with_integrator(
            integrator.ok_or_else(|| comment.0.error("the integrator must be leapfrog or euler"))?,
        );
    comment.0.locate(settings.check()).map(|()| settings)
}

/// Splits at semicolons, commas, tabs or spaces: the first of these that gives a row's worth of cells.
fn cells(text: &str) -> Vec<&str> {
    fn bare(cell: &str) -> &str {
        cell.trim().trim_matches('"').trim()
    }
    let spaced = || text.split_whitespace();
    let separator = [';', '\t', ','].into_iter().find(|&separator| {
        let cells = || text.trim_end_matches(separator).split(separator).map(bare);
        cells().count() >= COLUMNS.len() - 1
            && cells().filter(|cell| cell.contains(char::is_whitespace)).count() <= 1
    });
    match separator {
        Some('\t') => text.split('\t').map(bare).filter(|cell| !cell.is_empty()).collect(),
        Some(separator) => text.trim_end_matches(separator).split(separator).map(bare).collect(),
        None => spaced().map(bare).collect(),
    }
}

/// Where each of [`COLUMNS`] stands in a row of `width` cells.
struct Heading {
    places: [Option<usize>; 8],
    width: usize,
}

impl Heading {
    /// The heading in `cells`, if they name every column that is needed.
    fn named(cells: &[&str]) -> Option<Self> {
        let is = |cell: &str, column: &str| {
            // A unit may follow, as in `x[AU]`.
            let cell = cell.split(['[', '(', '/']).next().unwrap_or(cell).trim();
            cell.eq_ignore_ascii_case(column)
                || [("mass", "m"), ("name", "id"), ("name", "body")]
                    .iter()
                    .any(|&(full, other)| full == column && cell.eq_ignore_ascii_case(other))
        };
        let places = COLUMNS.map(|column| cells.iter().position(|cell| is(cell, column)));
        places[1..].iter().all(Option::is_some).then_some(Self { places, width: cells.len() })
    }

    fn usual(line: Line<'_>, width: usize) -> Result<Self, Error> {
        match width {
            7 | 8 => Ok(Self { places: std::array::from_fn(|k| (k + width).checked_sub(8)), width }),
            _ => {
                Err(line.error(format!("expected the columns `{}`, found {width} values", COLUMNS.join(" "))))
            }
        }
    }
}

fn from_table(text: &str) -> Result<Bodies, Error> {
    let (mut names, mut positions, mut velocities, mut masses) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let mut heading = None;
    for line in text::lines(text) {
        let (line, comment) = line.split_comment();
        let is_blank = line.text.chars().all(|c| c.is_whitespace() || ",;".contains(c));
        let cells = cells(if is_blank { comment } else { line.text });
        if masses.is_empty() {
            // A comment that only mentions the columns among other words is no heading.
            let named = Heading::named(&cells).filter(|named| !is_blank || named.width <= COLUMNS.len());
            if named.is_some() {
                heading = named;
                continue;
            }
        }
        if is_blank {
            continue;
        }
        let Heading { places, width } = match &mut heading {
            Some(heading) => &*heading,
            none => none.insert(Heading::usual(line, cells.len())?),
        };
        if cells.len() != *width {
            return Err(
                line.error(format!("expected {width} values, as in the lines above; found {}", cells.len()))
            );
        }
        let [name, row @ ..] = places.map(|place| place.map_or("", |place| cells[place]));
        positions.push(line.vector("a coordinate", &row)?);
        velocities.push(line.vector("a velocity", &row[3..])?);
        masses.push(line.locate(not_negative("the mass", line.real("the mass", row[6])?))?);
        if places[0].is_some() {
            // A name is one word in XYZ.
            let word = name.replace(char::is_whitespace, "_");
            names.push(if word.is_empty() { "X".into() } else { word });
        }
    }
    if masses.is_empty() {
        return Err(Error::at(text::lines(text).count(), "the table has no bodies"));
    }
    Ok(Bodies { names, ..Bodies::new(positions, velocities, masses)? })
}
