//! One frame of an XYZ or extended XYZ file, as columns.

use super::comment::Comment;
use super::elements;
use super::text::{self, Line, quote};
use crate::dynamics::Error;

/// The columns that are understood. One that the file lacks is empty.
#[derive(Debug)]
pub(crate) struct Frame<'a> {
    pub(crate) comment: Comment<'a>,
    pub(crate) names: Vec<&'a str>,
    pub(crate) positions: Vec<[f64; 3]>,
    pub(crate) velocities: Vec<[f64; 3]>,
    pub(crate) masses: Vec<f64>,
    pub(crate) ids: Vec<u64>,
    pub(crate) types: Vec<usize>,
    pub(crate) images: Vec<[i32; 3]>,
    pub(crate) anchors: Vec<[f64; 3]>,
    pub(crate) notes: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Field {
    Name,
    Species,
    AtomicNumber,
    Position,
    Velocity,
    Momentum,
    Mass,
    Id,
    Type,
    Image,
    Anchor,
}

impl Field {
    /// The field with this name in `Properties`, and its width.
    fn named(name: &str) -> Option<(Self, usize)> {
        Some(match name.to_ascii_lowercase().as_str() {
            "phasetree_name" => (Self::Name, 1),
            "species" | "element" | "symbols" => (Self::Species, 1),
            "z" | "numbers" => (Self::AtomicNumber, 1),
            "pos" | "position" | "positions" => (Self::Position, 3),
            "vel" | "velo" | "velocity" | "velocities" => (Self::Velocity, 3),
            "momenta" => (Self::Momentum, 3),
            "mass" | "masses" => (Self::Mass, 1),
            "id" => (Self::Id, 1),
            "type" => (Self::Type, 1),
            "image" => (Self::Image, 3),
            "phasetree_anchor" => (Self::Anchor, 3),
            _ => return None,
        })
    }
}

/// Where each field starts on a line.
struct Columns {
    starts: Vec<(Field, usize)>,
    /// The number of words on a line, if `Properties` fixes it.
    width: Option<usize>,
}

impl Columns {
    fn new(comment: Comment<'_>, notes: &mut Vec<String>) -> Result<Self, Error> {
        let Some(properties) = comment.get("Properties") else {
            return Ok(Self { starts: vec![(Field::Species, 0), (Field::Position, 1)], width: None });
        };
        let (line, mut parts) = (comment.0, properties.split(':'));
        let (mut starts, mut width, mut ignored) = (Vec::new(), 0usize, Vec::new());
        while let Some(name) = parts.next() {
            let (Some(_), Some(count)) = (parts.next(), parts.next()) else {
                return Err(line.error(format!("expected name:type:count in Properties, at {}", quote(name))));
            };
            let count = usize::from(line.integer::<u16>("a count in Properties", count)?);
            match Field::named(name) {
                Some((_, expected)) if count != expected => {
                    return Err(
                        line.error(format!("{} must have {expected} columns, not {count}", quote(name)))
                    );
                }
                Some((field, _)) if starts.iter().any(|&(known, _)| known == field) => {
                    return Err(
                        line.error(format!("{} repeats an earlier column of Properties", quote(name)))
                    );
                }
                Some((field, _)) => starts.push((field, width)),
                None if ignored.len() < 20 => ignored.push(quote(name)),
                None => {}
            }
            width += count;
        }
        if !starts.iter().any(|&(field, _)| field == Field::Position) {
            return Err(line.error("Properties has no `pos:R:3`"));
        }
        if !ignored.is_empty() {
            notes.push(format!("ignored the columns {}", ignored.join(", ")));
        }
        Ok(Self { starts, width: Some(width) })
    }

    fn find<'w, 'a>(&self, field: Field, words: &'w [&'a str]) -> Option<&'w [&'a str]> {
        self.starts.iter().find(|&&(known, _)| known == field).map(|&(_, start)| &words[start..])
    }
}

/// Whether the first line of `text` that is not blank is a lone whole number.
pub(crate) fn is_xyz(text: &str) -> bool {
    let first =
        text::lines(text).find(|line| !line.text.is_empty()).map_or("", |line| line.split_comment().0.text);
    let digits = first.trim_start_matches(['+', '-']);
    !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())
}

impl<'a> Frame<'a> {
    /// Frame number `wanted` of `text`, counted from 0, or the last.
    pub(crate) fn parse(text: &'a str, wanted: Option<usize>) -> Result<Self, Error> {
        let mut lines = text::lines(text);
        let (mut frames, mut chosen, mut previous) = (0, None, None);
        while let Some(header) = lines.find(|line| !line.text.is_empty()) {
            let count = read_count(header, previous)?;
            let body = lines.clone();
            let found = lines
                .by_ref()
                .take(count.saturating_add(1))
                .skip(1)
                .take_while(|line| !line.text.is_empty())
                .count();
            if found < count {
                return Err(header.error(format!(
                    "the count is {count} particles, but {found} follow the comment line; \
                     the file is cut short at line {}, or the count is wrong",
                    header.number + found + 2
                )));
            }
            if wanted.is_none_or(|wanted| wanted == frames) {
                chosen = Some((body, count));
            }
            (frames, previous) = (frames + 1, Some((header.number, count)));
            // Frames before a damaged one stay readable.
            let next = lines.clone().find(|line| !line.text.is_empty());
            if wanted == Some(frames - 1) && next.is_some_and(|line| is_count(line.text)) {
                break;
            }
        }
        let missing = || Error::invalid(format!("the file has {frames} frames, which are counted from 0"));
        let (mut body, count) = chosen.ok_or_else(missing)?;
        let mut frame = Self::read(Comment(body.next().ok_or_else(missing)?), body.take(count))?;
        if frames > 1 && wanted.is_none() {
            frame.notes.push(format!("read the last of {frames} frames"));
        }
        Ok(frame)
    }

    fn read(comment: Comment<'a>, lines: impl Iterator<Item = Line<'a>>) -> Result<Self, Error> {
        let mut frame = Self {
            comment,
            names: Vec::new(),
            positions: Vec::new(),
            velocities: Vec::new(),
            masses: Vec::new(),
            ids: Vec::new(),
            types: Vec::new(),
            images: Vec::new(),
            anchors: Vec::new(),
            notes: Vec::new(),
        };
        let columns = Columns::new(comment, &mut frame.notes)?;
        let (mut words, mut has_extras) = (Vec::new(), false);
        for line in lines {
            words.clear();
            words.extend(line.text.split_whitespace().take_while(|word| !word.starts_with('#')));
            match (columns.width, words.len()) {
                (Some(width), found) if found != width => {
                    return Err(
                        line.error(format!("expected the {width} columns of Properties, found {found}"))
                    );
                }
                (None, 3) if words.iter().all(|word| word.contains('.')) => {
                    return Err(line.error("expected a species such as `Ar` before the 3 coordinates"));
                }
                (None, found @ ..4) => {
                    return Err(
                        line.error(format!("expected 3 coordinates, found {}", found.saturating_sub(1)))
                    );
                }
                (width, found) => has_extras |= width.is_none() && found > 4,
            }
            frame.push(line, &columns, &words)?;
        }
        if has_extras {
            frame.notes.push("ignored the columns after x y z, which no `Properties` names".into());
        }
        let has = |field| columns.starts.iter().any(|&(known, _)| known == field);
        if has(Field::Momentum) && !has(Field::Mass) {
            frame.notes.push("the file has momenta and no masses, so the masses are atomic weights".into());
        }
        Ok(frame)
    }

    fn push(&mut self, line: Line<'a>, columns: &Columns, words: &[&'a str]) -> Result<(), Error> {
        let word = |field| columns.find(field, words).map(|words| words[0]);
        let vector =
            |field, what| columns.find(field, words).map(|words| line.vector(what, words)).transpose();
        let species = match (word(Field::Species), word(Field::AtomicNumber)) {
            (Some(name), _) => elements::find(name).map_or(name, |element| element.0),
            (None, Some(number)) => elements::symbol(line.integer("the atomic number", number)?),
            (None, None) => "X",
        };
        let mut mass = word(Field::Mass).map(|mass| line.real("the mass", mass)).transpose()?;
        let mut velocity = vector(Field::Velocity, "a velocity")?;
        if let Some(momentum) = vector(Field::Momentum, "a momentum")? {
            mass = mass.or_else(|| elements::find(species).map(|element| element.1));
            let quotient = mass.map(|mass| momentum.map(|component| component / mass));
            velocity = quotient.filter(|velocity| velocity.iter().all(|component| component.is_finite()));
            if velocity.is_none() {
                return Err(
                    line.error("a momentum needs a mass above 0; add a `masses` column, or give `velo`")
                );
            }
        }
        self.names.push(word(Field::Name).unwrap_or(species));
        self.positions.extend(vector(Field::Position, "a coordinate")?);
        self.velocities.extend(velocity);
        self.masses.extend(mass);
        self.anchors.extend(vector(Field::Anchor, "an anchor")?);
        self.ids.extend(word(Field::Id).map(|id| line.integer::<u64>("the id", id)).transpose()?);
        self.types.extend(word(Field::Type).map(|kind| line.integer::<usize>("the type", kind)).transpose()?);
        self.images.extend(columns.find(Field::Image, words).map(|words| line.image(words)).transpose()?);
        Ok(())
    }

    /// The line of particle number `index`, for its errors.
    pub(crate) fn line_of(&self, index: usize) -> Line<'a> {
        Line { number: self.comment.0.number + 1 + index, text: "" }
    }
}

fn is_count(text: &str) -> bool {
    text.parse::<usize>().is_ok()
}

/// `previous` is the line and the count of the frame before.
fn read_count(header: Line<'_>, previous: Option<(usize, usize)>) -> Result<usize, Error> {
    let text = header.split_comment().0.text;
    match previous {
        Some((line, count)) if !is_count(text) => Err(header.error(format!(
            "expected the end of the file or the next frame's count, found {}; is the count of {count} on line {line} too low?",
            quote(header.text)
        ))),
        _ => match header.integer("the particle count", text)? {
            0 => Err(header.error("the frame has no particles")),
            count => Ok(count),
        },
    }
}
