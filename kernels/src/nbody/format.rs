//! Bodies from a table or from extended XYZ, and to extended XYZ.

use std::io::{self, Write};
use std::path::Path;

use super::{Bodies, Error, Settings, table};
use crate::AtomicFile;
use crate::dynamics::error::not_negative;
use crate::dynamics::format::comment::{Comment, STATE_VERSION, vectors_key};
use crate::dynamics::format::frame::{self, Frame};
use crate::dynamics::format::{NO_MASSES, Spaced, decode, elements};

const STATE_MARKER: &str = "phasetree_bodies";

impl Bodies {
    /// Reads a table of bodies or the last frame of an extended XYZ file, whatever its name.
    ///
    /// ```
    /// use phasetree_kernels::nbody::Bodies;
    /// let (sphere, folder) = (Bodies::plummer(16, 1)?, tempfile::tempdir()?);
    /// sphere.save(folder.path().join("sphere.xyz"))?;
    /// assert_eq!(Bodies::load(folder.path().join("sphere.xyz"))?.state_hash(), sphere.state_hash());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the file cannot be read, or as [`parse`](Self::parse).
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        decode::read(path.as_ref(), Self::parse)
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
        let decode::Decoded { text, note } = decode::decode(bytes)?;
        let mut bodies =
            if frame::is_xyz(&text) { from_frame(Frame::parse(&text, None)?) } else { table::parse(&text) }?;
        bodies.notes.extend(note);
        Ok(bodies)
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
            "Properties=species:S:1:pos:R:3:velo:R:3:masses:R:1{id_column}{name_column}:momenta:R:3:mass:R:1 pbc=\"F F F\""
        )?;
        write!(
            out,
            " step={} time={:?} {STATE_MARKER}={STATE_VERSION} time_step={:?}",
            self.step,
            self.time,
            settings.time_step()
        )?;
        write!(out, " softening={:?} gravity={:?}", settings.softening(), settings.gravity())?;
        writeln!(out, " integrator={}{}", settings.integrator(), vectors_key(settings.vector_path()))?;
        for (index, mass) in self.masses.iter().enumerate() {
            let symbol = self.name(index).map_or("X", elements::symbol_or_dummy);
            write!(
                out,
                "{symbol} {} {} {mass:?}",
                Spaced(&self.positions[index]),
                Spaced(&self.velocities[index])
            )?;
            if let Some(id) = self.ids.get(index) {
                write!(out, " {id}")?;
            }
            if let Some(name) = self.name(index) {
                write!(out, " {name}")?;
            }
            writeln!(out, " {} {mass:?}", Spaced(&frame::momentum(self.velocities[index], *mass, 1.0)))?;
        }
        Ok(())
    }
}

fn from_frame(mut frame: Frame<'_>) -> Result<Bodies, Error> {
    let (count, comment) = (frame.positions.len(), frame.comment);
    let is_state = comment.is_state(STATE_MARKER)?;
    frame.resolve_momenta(1.0)?;
    for (index, &mass) in frame.masses.iter().enumerate() {
        frame.line_of(index).locate(not_negative("the mass", mass))?;
    }
    if frame.masses.is_empty() {
        frame.notes.push(NO_MASSES.into());
    }
    if !matches!(comment.vector::<9>("Lattice"), Ok(None)) {
        frame.notes.push("ignored the box, since gravity here is not periodic".into());
    }
    frame.masses.resize(count, 1.0);
    frame.velocities.resize(count, [0.0; 3]);
    let mut bodies = Bodies::new(frame.positions, frame.velocities, frame.masses)?;
    if frame.names.iter().any(|&name| name != "X") {
        bodies.names = frame.names.into_iter().map(String::from).collect();
    }
    (bodies.ids, bodies.notes) = (frame.ids, frame.notes);
    if is_state {
        bodies.settings = Some(read_settings(comment)?);
        (bodies.step, bodies.time) = (comment.step()?, comment.real("time")?);
    }
    Ok(bodies)
}

fn read_settings(comment: Comment<'_>) -> Result<Settings, Error> {
    let settings = Settings::default()
        .with_time_step(comment.real("time_step")?)
        .with_softening(comment.real("softening")?)
        .with_gravity(comment.real("gravity")?)
        .with_integrator(comment.0.locate(comment.required("integrator")?.parse())?)
        .with_vector_path(comment.vector_path());
    comment.0.locate(settings.check()).map(|()| settings)
}
