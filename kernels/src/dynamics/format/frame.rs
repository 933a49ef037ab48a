//! One frame of an XYZ or extended XYZ file, as columns.

use super::comment::Comment;
use super::text::{self, Line, quote};
use super::{ATOMIC_WEIGHTS, elements};
use crate::dynamics::Error;

/// The columns that are understood. One that the file lacks is empty.
#[derive(Debug)]
pub(crate) struct Frame<'a> {
    pub(crate) comment: Comment<'a>,
    pub(crate) names: Vec<&'a str>,
    pub(crate) positions: Vec<[f64; 3]>,
    pub(crate) velocities: Vec<[f64; 3]>,
    /// [`resolve_momenta`](Self::resolve_momenta) turns them into velocities.
    momenta: Vec<[f64; 3]>,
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
    /// OVITO's name for the mass, which a file may have beside ASE's.
    OvitoMass,
    Id,
    Type,
    Image,
    /// OVITO's name for the image flags.
    OvitoImage,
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
            "masses" => (Self::Mass, 1),
            "mass" => (Self::OvitoMass, 1),
            "id" => (Self::Id, 1),
            "type" => (Self::Type, 1),
            "map_shift" => (Self::OvitoImage, 3),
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
        let Some(properties) = comment.properties() else {
            return Ok(Self { starts: vec![(Field::Species, 0), (Field::Position, 1)], width: None });
        };
        let (line, mut parts) = (comment.0, properties.split(':'));
        let (mut starts, mut width, mut ignored) = (Vec::new(), 0usize, Vec::new());
        while let Some(name) = parts.next() {
            let (Some(kind), Some(count)) = (parts.next(), parts.next()) else {
                return Err(line.error(format!("expected name:type:count in Properties, at {}", quote(name))));
            };
            let count = usize::from(line.integer::<u16>("a count in Properties", count)?);
            let holds_names = name.eq_ignore_ascii_case("type") && kind.eq_ignore_ascii_case("S");
            match Field::named(if holds_names { "phasetree_name" } else { name }) {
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
    ///
    /// A run that is killed can leave part of a frame at the end of its trajectory. The frame before is then the last.
    pub(crate) fn parse(text: &'a str, wanted: Option<usize>) -> Result<Self, Error> {
        let mut previous = None;
        let failure = match Self::find(text, wanted, &mut previous) {
            Ok(frame) => return Ok(frame),
            Err(failure) => failure,
        };
        let Some(number) = previous.filter(|_| wanted.is_none()) else { return Err(failure) };
        match Self::find(text, Some(number), &mut None) {
            Ok(mut frame) if frame.comment.get("step").is_some() => {
                frame
                    .notes
                    .push(format!("the last frame is cut short, so the one before it was read ({failure})"));
                Ok(frame)
            }
            _ => Err(failure),
        }
    }

    /// As [`parse`](Self::parse). If the text may end in mid-frame, `before_cut` is the number of the frame before.
    fn find(text: &'a str, wanted: Option<usize>, before_cut: &mut Option<usize>) -> Result<Self, Error> {
        let mut lines = text::lines(text);
        let (mut frames, mut chosen, mut previous) = (0usize, None, None);
        while let Some(header) = lines.find(|line| !line.text.is_empty()) {
            let count = read_count(header, previous)?;
            let body = lines.clone();
            let found = lines
                .by_ref()
                .take(count.saturating_add(1))
                .skip(1)
                .take_while(|line| !line.text.is_empty())
                .count();
            let may_be_cut = lines.clone().next().is_none() && (found < count || !text.ends_with('\n'));
            *before_cut = frames.checked_sub(1).filter(|_| may_be_cut);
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
            momenta: Vec::new(),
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
        if columns.starts.iter().all(|&(field, _)| field != Field::Name) {
            elements::respell(&mut frame.names, &mut frame.notes);
        }
        Ok(frame)
    }

    fn push(&mut self, line: Line<'a>, columns: &Columns, words: &[&'a str]) -> Result<(), Error> {
        let word = |field| columns.find(field, words).map(|words| words[0]);
        let vector =
            |field, what| columns.find(field, words).map(|words| line.vector(what, words)).transpose();
        let species = match (word(Field::Species), word(Field::AtomicNumber)) {
            (Some(name), _) => name,
            (None, Some(number)) => elements::symbol(line.integer("the atomic number", number)?),
            (None, None) => "X",
        };
        let mass = word(Field::Mass).or(word(Field::OvitoMass));
        let image = columns.find(Field::Image, words).or(columns.find(Field::OvitoImage, words));
        self.names.push(word(Field::Name).unwrap_or(species));
        self.positions.extend(vector(Field::Position, "a coordinate")?);
        self.velocities.extend(vector(Field::Velocity, "a velocity")?);
        self.momenta.extend(vector(Field::Momentum, "a momentum")?);
        self.masses.extend(mass.map(|mass| line.real("the mass", mass)).transpose()?);
        self.anchors.extend(vector(Field::Anchor, "an anchor")?);
        self.ids.extend(word(Field::Id).map(|id| line.integer::<u64>("the id", id)).transpose()?);
        self.types.extend(word(Field::Type).map(|kind| line.integer::<usize>("the type", kind)).transpose()?);
        self.images.extend(image.map(|words| line.image(words)).transpose()?);
        Ok(())
    }

    /// Takes the masses from the names, if all of them are elements.
    pub(crate) fn assume_atomic_weights(&mut self) {
        let weight = |name: &&str| elements::find(name).map(|element| element.1);
        if let Some(weights) = self.names.iter().map(weight).collect() {
            self.masses = weights;
            self.notes.push(ATOMIC_WEIGHTS.into());
        }
    }

    /// Sets the velocities from any momenta, as the inverse of [`momentum`].
    ///
    /// ASE updates only the momenta, and carries other columns along. So a velocity is kept only if it gives
    /// exactly the momentum beside it, and then it has the bits that a division could lose.
    pub(crate) fn resolve_momenta(&mut self, scale: f64) -> Result<(), Error> {
        if self.momenta.is_empty() {
            return Ok(());
        }
        if self.masses.is_empty() {
            self.assume_atomic_weights();
        }
        let (has_velocities, mut disagreement) = (!self.velocities.is_empty(), None);
        self.velocities.resize(self.momenta.len(), [0.0; 3]);
        for (index, &given) in self.momenta.iter().enumerate() {
            let (mass, line) = (self.masses.get(index).copied().unwrap_or(0.0), self.line_of(index));
            let implied = momentum(self.velocities[index], mass, scale);
            if has_velocities && implied == given {
                continue;
            }
            // ASE prints eight decimals.
            let differs =
                |axis: usize| (implied[axis] - given[axis]).abs() > 1e-6 * (1.0 + mass + given[axis].abs());
            if has_velocities && (0..3).any(differs) {
                disagreement.get_or_insert(line.number);
            }
            self.velocities[index] = given.map(|component| component / (mass * scale));
            if !self.velocities[index].iter().all(|component| component.is_finite()) {
                return Err(
                    line.error("a momentum needs a mass above 0; add a `masses` column, or give `velo`")
                );
            }
        }
        self.notes.extend(disagreement.map(|line| {
            format!("the velocity and the momentum on line {line} disagree; the momenta were used")
        }));
        Ok(())
    }

    /// The line of particle number `index`, for its errors.
    pub(crate) fn line_of(&self, index: usize) -> Line<'a> {
        Line { number: self.comment.0.number + 1 + index, text: "" }
    }
}

/// The value of the column `momenta`, whose unit of velocity is `scale` times smaller than that of `velo`.
/// It stays finite, so that it can be read again.
pub(crate) fn momentum(velocity: [f64; 3], mass: f64, scale: f64) -> [f64; 3] {
    velocity.map(|component| (mass * scale * component).clamp(f64::MIN, f64::MAX))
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
