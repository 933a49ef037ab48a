//! Bodies from a table with one on each line.

use super::notation::Notation;
use super::{Bodies, Error};
use crate::dynamics::error::not_negative;
use crate::dynamics::format::text::{self, Line};

const COLUMNS: [&str; 8] = ["name", "x", "y", "z", "vx", "vy", "vz", "mass"];
/// Other names of columns, with their places in [`COLUMNS`].
const ALIASES: [(&str, usize); 6] = [("id", 0), ("body", 0), ("rx", 1), ("ry", 2), ("rz", 3), ("m", 7)];
/// A comment that names this many columns is about their order.
const TELLING: usize = 4;
/// What a spreadsheet calls the row of sums below its data.
const SUMS: [&str; 3] = ["total", "totals", "sum"];

/// Splits at each separator that is not between quotes.
fn split(text: &str, is_separator: impl Fn(char) -> bool) -> impl Iterator<Item = &str> {
    let (are_paired, mut is_quoted) = (text.matches('"').count().is_multiple_of(2), false);
    let cells = text.split(move |c| {
        is_quoted ^= are_paired && c == '"';
        !is_quoted && is_separator(c)
    });
    cells.map(|cell| cell.trim().trim_matches('"').trim())
}

/// Whether each space in `cell` stands before three digits, as between thousands.
fn is_spaced_number(cell: &str) -> bool {
    let is_thousands = |group: &str| group.bytes().take_while(u8::is_ascii_digit).count() == 3;
    !cell.contains(char::is_alphabetic) && cell.split(char::is_whitespace).skip(1).all(is_thousands)
}

/// Splits at semicolons, commas, tabs or spaces: the first of these that gives a row's worth of cells.
fn cells(text: &str) -> Vec<&str> {
    let at = |separator: char| split(text.trim_end_matches(separator), move |c| c == separator);
    // Only a name has spaces, and numbers such as `1 250,5`.
    let is_several = |cell: &&str| cell.contains(char::is_whitespace) && !is_spaced_number(cell);
    let separator = [';', '\t', ','].into_iter().find(|&separator| {
        at(separator).count() >= COLUMNS.len() - 1 && at(separator).filter(is_several).count() <= 1
    });
    match separator {
        Some('\t') => at('\t').filter(|cell| !cell.is_empty()).collect(),
        Some(separator) => at(separator).collect(),
        None => split(text, char::is_whitespace).filter(|cell| !cell.is_empty()).collect(),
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
            _ => Err(first.error(format!(
                "expected the columns `{usual}`, found {width} in {}; `#` starts a comment or a title",
                text::quote(first.text)
            ))),
        }
    }
}

pub(super) fn parse(text: &str) -> Result<Bodies, Error> {
    let (mut names, mut rows) = (Vec::new(), Vec::new());
    let (mut heading, mut comments) = (None, Vec::new());
    for line in text::lines(text) {
        let (line, comment) = line.split_comment();
        let is_blank = line.text.chars().all(|c| c.is_whitespace() || ",;".contains(c));
        if rows.is_empty() {
            let named = Heading::named(if is_blank { comment } else { line.text });
            if is_blank && named.places.iter().flatten().count() >= TELLING {
                comments.push((line, named));
            } else if named.is_whole() {
                heading = Some(named);
                continue;
            }
        }
        // Excel names the separator in a first line of this form.
        if is_blank || line.number == 1 && matches!(line.text, "sep=" | "sep=," | "sep=;") {
            continue;
        }
        let cells = cells(line.text);
        let Heading { places, width } = match &mut heading {
            Some(heading) => &*heading,
            none => none.insert(Heading::implied(std::mem::take(&mut comments), line, cells.len())?),
        };
        if cells.len() != *width {
            let cut = if comment.is_empty() { "" } else { " before the `#`, which starts a comment" };
            let found = cells.len();
            return Err(
                line.error(format!("expected {width} values, as in the lines above; found {found}{cut}"))
            );
        }
        let [name, row @ ..] = places.map(|place| place.map_or("", |place| cells[place]));
        if !rows.is_empty() && SUMS.iter().any(|sums| sums.eq_ignore_ascii_case(name)) {
            return Err(
                line.error(format!("`{name}` looks like a row of sums; remove it, or rename the body"))
            );
        }
        rows.push((line, row));
        if places[0].is_some() {
            // A name is one word in XYZ.
            let word = name.replace(char::is_whitespace, "_");
            names.push(if word.is_empty() { "X".into() } else { word });
        }
    }
    if rows.is_empty() {
        return Err(Error::at(text::lines(text).count(), "the table has no bodies"));
    }
    let notation = Notation::of(rows.iter().flat_map(|&(line, row)| row.map(|cell| (line, cell))))?;
    let (mut positions, mut velocities, mut masses) = (Vec::new(), Vec::new(), Vec::new());
    for (line, row) in rows {
        let real = |what, column: usize| notation.real(line, what, row[column]);
        let vector =
            |what, first: usize| Ok([real(what, first)?, real(what, first + 1)?, real(what, first + 2)?]);
        positions.push(vector("a coordinate", 0)?);
        velocities.push(vector("a velocity", 3)?);
        masses.push(line.locate(not_negative("the mass", real("the mass", 6)?))?);
    }
    Ok(Bodies { names, ..Bodies::new(positions, velocities, masses)? })
}
