//! Bodies from a table with one on each line.

use super::{Bodies, Error};
use crate::dynamics::error::not_negative;
use crate::dynamics::format::text::{self, Line};

const COLUMNS: [&str; 8] = ["name", "x", "y", "z", "vx", "vy", "vz", "mass"];
/// Other names of columns, with their places in [`COLUMNS`].
const ALIASES: [(&str, usize); 6] = [("id", 0), ("body", 0), ("rx", 1), ("ry", 2), ("rz", 3), ("m", 7)];
/// A comment that names this many columns is about their order.
const TELLING: usize = 4;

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
    /// The columns that `text` names. Units are left out, as in `x[AU]`, `x (AU)` or `x/AU`.
    fn named(text: &str) -> Self {
        let mut depth = 0_usize;
        let is_outside = |&c: &char| {
            let was_outside = depth == 0;
            depth = (depth + usize::from("[(".contains(c))).saturating_sub("])".contains(c).into());
            was_outside && depth == 0
        };
        let plain: String = text.chars().filter(is_outside).collect();
        let (cells, mut places) = (cells(&plain), [None; 8]);
        for (place, cell) in cells.iter().enumerate() {
            let word = cell.split('/').next().unwrap_or(cell).trim();
            let mut names = COLUMNS.into_iter().zip(0..).chain(ALIASES);
            if let Some((_, column)) = names.find(|(name, _)| name.eq_ignore_ascii_case(word)) {
                places[column].get_or_insert(place);
            }
        }
        Self { places, width: cells.len() }
    }

    fn is_whole(&self) -> bool {
        self.places[1..].iter().all(Option::is_some)
    }

    /// The heading for rows like `first`, from the `comments` above it or else the usual one.
    fn implied(mut comments: Vec<(Line<'_>, Self)>, first: Line<'_>, width: usize) -> Result<Self, Error> {
        if let Some(last) = comments.iter().rposition(|(_, named)| named.is_whole() && named.width == width) {
            return Ok(comments.swap_remove(last).1);
        }
        let usual = COLUMNS.join(" ");
        if let Some((line, _)) = comments.iter().find(|(_, named)| !named.places.iter().flatten().is_sorted())
        {
            return Err(line.error(format!(
                "this comment gives the columns in another order, but does not fit rows of {width} values; \
                 name each column once, from `{usual}`"
            )));
        }
        match width {
            7 | 8 => Ok(Self { places: std::array::from_fn(|k| (k + width).checked_sub(8)), width }),
            _ => Err(first.error(format!("expected the columns `{usual}`, found {width} values"))),
        }
    }
}

pub(super) fn parse(text: &str) -> Result<Bodies, Error> {
    let (mut names, mut positions, mut velocities, mut masses) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let (mut heading, mut comments) = (None, Vec::new());
    for line in text::lines(text) {
        let (line, comment) = line.split_comment();
        let is_blank = line.text.chars().all(|c| c.is_whitespace() || ",;".contains(c));
        if masses.is_empty() {
            let named = Heading::named(if is_blank { comment } else { line.text });
            if is_blank && named.places.iter().flatten().count() >= TELLING {
                comments.push((line, named));
            } else if named.is_whole() {
                heading = Some(named);
                continue;
            }
        }
        if is_blank {
            continue;
        }
        let cells = cells(line.text);
        let Heading { places, width } = match &mut heading {
            Some(heading) => &*heading,
            none => none.insert(Heading::implied(std::mem::take(&mut comments), line, cells.len())?),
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
