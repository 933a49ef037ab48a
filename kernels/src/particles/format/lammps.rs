//! LAMMPS data files of atom style `atomic`.

use std::io::{self, Write};

use super::cell::TRICLINIC;
use super::{NO_PAIRS, ReadOptions, index_of_ids};
use crate::dynamics::format::text::{self, Line, quote};
use crate::dynamics::format::{NO_MASSES, Spaced, elements};
use crate::particles::periodic_box::AXES;
use crate::particles::system::{MOST_TYPES, Species};
use crate::particles::{Error, Pair, PeriodicBox, System};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Labels,
    Masses,
    Pairs,
    PairsIJ,
    Atoms,
    Velocities,
}

/// In the order in which they are read, whatever their order in the file.
const SECTIONS: [(Kind, &str); 6] = [
    (Kind::Labels, "Atom Type Labels"),
    (Kind::Masses, "Masses"),
    (Kind::Pairs, "Pair Coeffs"),
    (Kind::PairsIJ, "PairIJ Coeffs"),
    (Kind::Atoms, "Atoms"),
    (Kind::Velocities, "Velocities"),
];

/// A line that is not blank, and its comment.
type Row<'a> = (Line<'a>, &'a str);

/// The words of a line in lower case, with single spaces.
fn normalised(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// Rows of values start with a digit or hold one, as `C1 12.0` does; section titles hold none.
fn is_title((line, _): &Row<'_>) -> bool {
    !line.text.bytes().any(|byte| byte.is_ascii_digit()) || line.text.ends_with("Coeffs")
}

#[derive(Default)]
struct Header {
    /// Each count with its line.
    atoms: Option<(usize, usize)>,
    types: Option<(usize, usize)>,
    ranges: [Option<[f64; 2]>; 3],
}

impl Header {
    fn read(&mut self, line: Line<'_>) -> Result<(), Error> {
        let text = normalised(line.text);
        match text.split(' ').collect::<Vec<_>>()[..] {
            [count, "atoms"] => self.atoms = Some((line.integer("the atom count", count)?, line.number)),
            [count, "atom", "types"] => match line.integer("the type count", count)? {
                count @ 1..=MOST_TYPES => self.types = Some((count, line.number)),
                count => {
                    return Err(
                        line.error(format!("1 to {MOST_TYPES} atom types are supported, not {count}"))
                    );
                }
            },
            [low, high, name @ "xlo", "xhi"]
            | [low, high, name @ "ylo", "yhi"]
            | [low, high, name @ "zlo", "zhi"] => {
                let range = [line.real("a bound", low)?, line.real("a bound", high)?];
                line.locate(
                    PeriodicBox::new([range[0]; 3], [range[1] - range[0]; 3])
                        .map_err(|_| Error::invalid("the upper bound must be above the lower")),
                )?;
                self.ranges[usize::from(name.as_bytes()[0] - b'x')] = Some(range);
            }
            [xy, xz, yz, "xy", "xz", "yz"] if line.vector("a tilt", &[xy, xz, yz])? == [0.0; 3] => {}
            [.., "xy", "xz", "yz"] | [.., "avec" | "bvec" | "cvec" | "origin"] => {
                return Err(line.error(TRICLINIC));
            }
            [_, _, "types"] | [_, "extra", _, "per", "atom"] => {}
            [
                count,
                what @ ("bonds" | "angles" | "dihedrals" | "impropers" | "ellipsoids" | "lines" | "triangles"
                | "bodies"),
            ] => {
                if line.integer::<u64>(what, count)? > 0 {
                    return Err(line.error(format!("{what} are not supported, only atom style `atomic`")));
                }
            }
            _ if self.atoms.is_none() => return Err(not_a_data_file(line)),
            _ => {
                return Err(
                    line.error(format!("{} is not a header line of a LAMMPS data file", quote(line.text)))
                );
            }
        }
        Ok(())
    }

    fn bounds(&self, replacement: Option<[f64; 3]>, line: usize) -> Result<PeriodicBox, Error> {
        let (mut origin, mut lengths) = ([0.0; 3], [0.0; 3]);
        for (axis, name) in AXES.into_iter().enumerate() {
            let problem = format!("the header has no `{name}lo {name}hi`");
            let missing = || Error::NoBox { file: None, line, problem };
            origin[axis] = self.ranges[axis].map_or(0.0, |[low, _]| low);
            let length = self.ranges[axis].map(|[low, high]| high - low);
            lengths[axis] = replacement.map(|lengths| lengths[axis]).or(length).ok_or_else(missing)?;
        }
        PeriodicBox::new(origin, lengths)
    }
}

fn not_a_data_file(line: Line<'_>) -> Error {
    line.error(format!(
        "this is neither XYZ, whose first line is the particle count, nor a LAMMPS data file, \
         whose title is followed by `N atoms`; found {}",
        quote(line.text)
    ))
}

pub(super) fn parse(text: &str, options: &ReadOptions) -> Result<System, Error> {
    let mut lines = text::lines(text);
    let title = lines.next().unwrap_or(Line { number: 1, text: "" });
    if title.text.starts_with("ITEM:") {
        return Err(title.error("LAMMPS dump files are not supported; use `write_data`"));
    }
    let mut rows = lines.map(Line::split_comment).filter(|(line, _)| !line.text.is_empty()).peekable();
    let mut header = Header::default();
    while let Some((line, _)) = rows.next_if(|row| !is_title(row)) {
        header.read(line)?;
    }
    let (atoms, atoms_line) = header.atoms.ok_or_else(|| not_a_data_file(title))?;
    let (types, types_line) =
        header.types.ok_or_else(|| Error::at(atoms_line, "the header has no `N atom types`"))?;
    if atoms == 0 {
        return Err(Error::at(atoms_line, "the file has no atoms"));
    }
    let bounds = header.bounds(options.lengths, atoms_line)?;

    let mut sections = [const { None }; SECTIONS.len()];
    while let Some((heading, style)) = rows.next() {
        let name = normalised(heading.text);
        let Some(number) = SECTIONS.iter().position(|(_, known)| known.eq_ignore_ascii_case(&name)) else {
            let known = SECTIONS.map(|(_, name)| name).join(", ");
            return Err(
                heading.error(format!("the section {} is not supported, only {known}", quote(heading.text)))
            );
        };
        let ((kind, name), body) = (SECTIONS[number], rows.clone());
        check_style(kind, heading, style)?;
        let found = std::iter::from_fn(|| rows.next_if(|row| !is_title(row))).count();
        let (expected, source) = match kind {
            Kind::Atoms | Kind::Velocities => (atoms, atoms_line),
            Kind::PairsIJ => (types * (types + 1) / 2, types_line),
            _ => (types, types_line),
        };
        if found != expected {
            return Err(heading.error(format!(
                "{name} has {found} lines, but the count on line {source} calls for {expected}; \
                 the file is cut short, or the count is wrong"
            )));
        }
        if sections[number].replace(body.take(found)).is_some() {
            return Err(heading.error(format!("the section {name} appears twice")));
        }
    }
    let has = |kind: Kind| sections[kind as usize].is_some();
    if !has(Kind::Atoms) {
        return Err(Error::at(
            atoms_line,
            format!("the header has {atoms} atoms, but there is no Atoms section"),
        ));
    }

    let mut system = System::new(bounds, vec![[0.0; 3]; atoms])?;
    system.species = vec![Species::default(); types];
    if !has(Kind::Masses) {
        system.notes.push(NO_MASSES.into());
    }
    if !has(Kind::Pairs) && !has(Kind::PairsIJ) {
        system.notes.push(NO_PAIRS.into());
    }
    system.notes.push(
        "a LAMMPS data file has no settings; the cutoff, time step and the rest must be given again".into(),
    );
    let units = title.text.split_once("units = ").and_then(|(_, rest)| rest.split_whitespace().next());
    if let Some(units) = units.filter(|&units| units != "lj") {
        system
            .notes
            .push(format!("the file is in LAMMPS's units {}; values are not converted", quote(units)));
    }
    let mut reader = Reader { system, labels: Vec::new(), words: Vec::new() };
    for ((kind, _), section) in SECTIONS.into_iter().zip(sections) {
        if let Some(rows) = section {
            reader.section(kind, rows)?;
        }
    }
    Ok(reader.system)
}

fn check_style(kind: Kind, heading: Line<'_>, comment: &str) -> Result<(), Error> {
    let Some(style) = comment.split_whitespace().next().map(str::to_lowercase) else { return Ok(()) };
    let accelerators = ["/omp", "/opt", "/gpu", "/intel", "/kk", "/kk/host", "/kk/device"];
    let plain = accelerators.iter().find_map(|suffix| style.strip_suffix(suffix)).unwrap_or(&style);
    let (what, supported) = match kind {
        Kind::Atoms => ("atom", "atomic"),
        Kind::Pairs | Kind::PairsIJ => ("pair", "lj/cut"),
        _ => return Ok(()),
    };
    if plain != supported {
        return Err(
            heading.error(format!("the {what} style {} is not supported, only `{supported}`", quote(&style)))
        );
    }
    Ok(())
}

struct Reader<'a> {
    system: System,
    labels: Vec<(&'a str, usize)>,
    /// Those of the present line.
    words: Vec<&'a str>,
}

impl<'a> Reader<'a> {
    fn section(&mut self, kind: Kind, rows: impl Iterator<Item = Row<'a>> + Clone) -> Result<(), Error> {
        let (widths, columns) = match kind {
            Kind::Labels => ([2, 2], "type and label"),
            Kind::Masses => ([2, 2], "type and mass"),
            Kind::Pairs => ([3, 4], "type, epsilon, sigma and perhaps a cutoff, as for pair style `lj/cut`"),
            Kind::PairsIJ => {
                ([4, 5], "two types, epsilon, sigma and perhaps a cutoff, as for pair style `lj/cut`")
            }
            Kind::Atoms => {
                ([5, 8], "id, type, x, y, z and perhaps 3 image flags, as for atom style `atomic`")
            }
            Kind::Velocities => ([4, 4], "id and 3 velocity components"),
        };
        let ids = if kind == Kind::Velocities {
            index_of_ids(&self.system.ids, |_| 0)?
        } else {
            Default::default()
        };
        let (mut seen, mut first_width) = (std::collections::HashSet::new(), None);
        for (index, (line, comment)) in rows.clone().enumerate() {
            self.words.clear();
            self.words.extend(line.text.split_whitespace());
            let found = self.words.len();
            if !widths.contains(&found) {
                return Err(line.error(format!("expected {columns}; found {found} values")));
            }
            let subject = match kind {
                Kind::Atoms if *first_width.get_or_insert(found) != found => {
                    return Err(
                        line.error("either every atom has image flags or none has; is the file cut short?")
                    );
                }
                Kind::Atoms => {
                    self.atom(line, index)?;
                    continue;
                }
                Kind::Velocities => {
                    let id: u64 = line.integer("the id", self.words[0])?;
                    let &index =
                        ids.get(&id).ok_or_else(|| line.error(format!("no atom has the id {id}")))?;
                    self.system.velocities[index] = line.vector("a velocity", &self.words[1..])?;
                    [index; 2]
                }
                _ => self.type_row(kind, line, comment)?,
            };
            if !seen.insert(subject) {
                return Err(line.error("an earlier line of this section has the same id or type"));
            }
        }
        if kind == Kind::Atoms {
            index_of_ids(&self.system.ids, |index| {
                rows.clone().nth(index).map_or(0, |(line, _)| line.number)
            })?;
        }
        Ok(())
    }

    fn atom(&mut self, line: Line<'_>, index: usize) -> Result<(), Error> {
        self.system.ids[index] = line.integer("the id", self.words[0])?;
        self.system.types[index] = self.kind(line, self.words[1])?;
        self.system.positions[index] = line.vector("a coordinate", &self.words[2..])?;
        if self.words.len() > 5 {
            self.system.images[index] = line.image(&self.words[5..])?;
        }
        Ok(())
    }

    /// Reads a row about a type or a pair of types, and returns them, lower first.
    fn type_row(&mut self, section: Kind, line: Line<'_>, comment: &str) -> Result<[usize; 2], Error> {
        let a = self.kind(line, self.words[0])?;
        let (b, values) = match section {
            Kind::PairsIJ => (self.kind(line, self.words[1])?, &self.words[2..]),
            _ => (a, &self.words[1..]),
        };
        if section == Kind::Labels {
            self.labels.push((values[0], a));
            self.system.species[a].name = Some(values[0].into());
        } else if section == Kind::Masses {
            line.locate(self.system.set_mass(a, line.real("the mass", values[0])?))?;
            let name = &mut self.system.species[a].name;
            let is_name = comment.starts_with(char::is_alphabetic) && !comment.contains(char::is_whitespace);
            let usual = elements::find(comment).map_or(comment, |element| element.0);
            *name = name.take().or_else(|| is_name.then(|| usual.into()));
        } else {
            let cutoff = values.get(2).map(|cutoff| line.real("the cutoff", cutoff)).transpose()?;
            let pair = Pair::new(line.real("epsilon", values[0])?, line.real("sigma", values[1])?, cutoff);
            self.system.set_pair(a, b, line.locate(pair)?)?;
        }
        Ok([a.min(b), a.max(b)])
    }

    fn kind(&self, line: Line<'_>, word: &str) -> Result<usize, Error> {
        if let Some(&(_, kind)) = self.labels.iter().find(|(label, _)| *label == word) {
            return Ok(kind);
        }
        match (line.integer::<usize>("the type", word)?, self.system.type_count()) {
            (number, count) if (1..=count).contains(&number) => Ok(number - 1),
            (number, count) => {
                Err(line.error(format!("there is no type {number}; the header has {count} atom types")))
            }
        }
    }
}

impl System {
    /// Writes a LAMMPS data file for `atom_style atomic` and `pair_style lj/cut`, at full precision.
    ///
    /// # Errors
    /// If `out` fails.
    pub fn write_lammps_data(&self, mut out: impl Write) -> io::Result<()> {
        let types = self.type_count();
        writeln!(out, "LAMMPS data file from phasetree, timestep = {}\n", self.step)?;
        writeln!(out, "{} atoms\n{types} atom types\n", self.ids.len())?;
        for ((low, length), name) in self.bounds.origin().into_iter().zip(self.bounds.lengths()).zip(AXES) {
            writeln!(out, "{} {name}lo {name}hi", Spaced(&[low, low + length]))?;
        }
        writeln!(out, "\nMasses\n")?;
        for (number, Species { name, mass }) in (1..).zip(&self.species) {
            writeln!(
                out,
                "{number} {mass:?}{}",
                name.as_ref().map(|name| format!(" # {name}")).unwrap_or_default()
            )?;
        }
        let explicit = self.pairs.keys().any(|(a, b)| a != b);
        writeln!(out, "\nPair{} Coeffs # lj/cut\n", if explicit { "IJ" } else { "" })?;
        for a in 0..types {
            for b in a..if explicit { types } else { a + 1 } {
                let pair = self.pair(a, b, self.settings.unwrap_or_default().cutoff());
                let values: Vec<f64> =
                    [pair.epsilon(), pair.sigma()].into_iter().chain(pair.cutoff()).collect();
                writeln!(
                    out,
                    "{} {}",
                    Spaced(&[a + 1, b + 1][..1 + usize::from(explicit)]),
                    Spaced(&values)
                )?;
            }
        }
        // LAMMPS has no id 0.
        let ids = || {
            let offset = u64::from(self.ids.contains(&0));
            self.ids.iter().map(move |id| id.wrapping_add(offset))
        };
        writeln!(out, "\nAtoms # atomic\n")?;
        for (index, id) in ids().enumerate() {
            let (position, image) = (Spaced(&self.positions[index]), Spaced(&self.images[index]));
            writeln!(out, "{id} {} {position} {image}", self.types[index] + 1)?;
        }
        writeln!(out, "\nVelocities\n")?;
        ids().zip(&self.velocities).try_for_each(|(id, velocity)| writeln!(out, "{id} {}", Spaced(velocity)))
    }
}
