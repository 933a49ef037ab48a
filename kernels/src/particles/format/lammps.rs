//! LAMMPS data files of atom style `atomic`.

use std::io::{self, Write};

use super::header::{Header, normalised, not_a_data_file, title_values};
use super::shape::boundary_names;
use super::{NO_PAIRS, ReadOptions, index_of_ids, resolve_units, styles};
use crate::dynamics::format::text::{self, Line, quote};
use crate::dynamics::format::{ATOMIC_WEIGHTS, NO_MASSES, Spaced, elements};
use crate::particles::periodic_box::AXES;
use crate::particles::system::Species;
use crate::particles::{Boundary, Error, Pair, PeriodicBox, System, Units};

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

/// Rows of values start with a digit or hold one, as `C1 12.0` does; section titles hold none.
fn is_title((line, _): &Row<'_>) -> bool {
    !line.text.bytes().any(|byte| byte.is_ascii_digit()) || line.text.ends_with("Coeffs")
}

pub(super) fn parse(text: &str, options: &ReadOptions) -> Result<System, Error> {
    let mut lines = text::lines(text);
    let title = lines.next().unwrap_or(Line { number: 1, text: "" });
    if title.text.starts_with("ITEM:") {
        return Err(title.error("LAMMPS dump files are not supported; use `write_data`"));
    }
    let mut rows = lines.map(Line::split_comment).filter(|(line, _)| !line.text.is_empty()).peekable();
    let first_title = rows.clone().find(is_title).map(|(line, _)| line);
    if let Some(line) = first_title.filter(|line| line.text.eq_ignore_ascii_case("Coords")) {
        return Err(line.error("this is a LAMMPS molecule template, not a data file"));
    }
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
    let shape = header.shape(title)?;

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
        if matches!(kind, Kind::Pairs | Kind::PairsIJ) {
            styles::check_pair_style(heading, style)?;
        } else if kind == Kind::Atoms && !styles::check_atom_style(heading, style)? {
            rows.peek().map_or(Ok(()), |&(row, _)| styles::check_columns(row))?;
        }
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

    // The box follows once the positions are known.
    let mut system = System::new(PeriodicBox::new([0.0; 3], [1.0; 3])?, vec![[0.0; 3]; atoms])?;
    system.species = vec![Species::default(); types];
    system.units = resolve_units(title, title_values(title, "units").next(), options, &mut system.notes)?;
    system.is_from_ase = title.text.contains("written by ASE");
    let has_masses = has(Kind::Masses);
    if !has(Kind::Pairs) && !has(Kind::PairsIJ) {
        system.notes.push(NO_PAIRS.into());
    }
    system.notes.push(
        "a LAMMPS data file has no settings; the cutoff, time step and the rest must be given again".into(),
    );
    let mut reader = Reader { system, labels: Vec::new(), remarks: Vec::new(), words: Vec::new() };
    for ((kind, _), section) in SECTIONS.into_iter().zip(sections) {
        if let Some(rows) = section {
            reader.section(kind, rows)?;
        }
    }
    let Reader { mut system, remarks, .. } = reader;
    let missing = |axis| format!("the header has no `{axis}lo {axis}hi`");
    system.bounds =
        shape.resolve(options, &system.positions, Line { number: atoms_line, text: "" }, missing)?;
    let (kinds, mut names): (Vec<usize>, Vec<&str>) = remarks.into_iter().unzip();
    elements::respell(&mut names, &mut system.notes);
    for (kind, name) in kinds.into_iter().zip(names) {
        system.species[kind].name = Some(name.into());
    }
    if !has_masses {
        assume_masses(&mut system);
    }
    Ok(system)
}

/// In physical units, types that are all labelled as elements get their atomic weights.
fn assume_masses(system: &mut System) {
    let weight = |species: &Species| Some(elements::find(species.name.as_deref()?)?.1);
    let weights: Option<Vec<f64>> = system.species.iter().map(weight).collect();
    let weights = weights.filter(|_| system.units.is_some_and(|units| units != Units::Lj));
    system.notes.push(if weights.is_some() { ATOMIC_WEIGHTS } else { NO_MASSES }.into());
    for (species, weight) in system.species.iter_mut().zip(weights.unwrap_or_default()) {
        species.mass = weight;
    }
}

struct Reader<'a> {
    system: System,
    labels: Vec<(&'a str, usize)>,
    /// The names that comments in Masses give to types without a label.
    remarks: Vec<(usize, &'a str)>,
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
    fn type_row(&mut self, section: Kind, line: Line<'_>, comment: &'a str) -> Result<[usize; 2], Error> {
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
            let is_name = comment.starts_with(char::is_alphabetic) && !comment.contains(char::is_whitespace);
            if is_name && self.system.species[a].name.is_none() {
                self.remarks.push((a, comment));
            }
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
    /// LAMMPS loses an atom beyond a side that is not periodic, so the box grows to hold any that have left.
    fn data_file_bounds(&self, axis: usize) -> [f64; 2] {
        let (low, length) = (self.bounds.origin()[axis], self.bounds.lengths()[axis]);
        let is_open = self.bounds.has(axis, Boundary::Open);
        let along = self.positions.iter().map(|position| position[axis]).filter(|_| is_open);
        along.fold([low, low + length], |[low, high], at| {
            [low.min(at), if at < high { high } else { at + 1e-6 * length }]
        })
    }

    /// Writes a LAMMPS data file for `atom_style atomic` and `pair_style lj/cut`, at full precision.
    ///
    /// ```
    /// let mut data = Vec::new();
    /// phasetree_kernels::particles::System::fcc([2; 3], 0.8)?.write_lammps_data(&mut data)?;
    /// assert!(String::from_utf8(data)?.contains("32 atoms"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If `out` fails.
    pub fn write_lammps_data(&self, mut out: impl Write) -> io::Result<()> {
        let types = self.type_count();
        let units = self.units.map(|units| format!(", units = {units}")).unwrap_or_default();
        let dimension = if self.bounds.dimension() == 2 { ", dimension = 2" } else { "" };
        let boundary =
            boundary_names(&self.bounds).map(|names| format!(", boundary = {names}")).unwrap_or_default();
        writeln!(
            out,
            "LAMMPS data file from phasetree, timestep = {}{units}{dimension}{boundary}\n",
            self.step
        )?;
        writeln!(out, "{} atoms\n{types} atom types\n", self.ids.len())?;
        for (axis, name) in AXES.into_iter().enumerate() {
            writeln!(out, "{} {name}lo {name}hi", Spaced(&self.data_file_bounds(axis)))?;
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
