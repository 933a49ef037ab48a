//! Crystals, as copies of a unit cell.

use std::ops::Range;

use super::system::BYTES_A_PARTICLE;
use super::{PeriodicBox, System};
use crate::dynamics::error::{Error, fits_in_memory, positive};

impl System {
    /// A face-centred cubic crystal at rest, of `cells` unit cells with four particles each.
    ///
    /// ```
    /// let crystal = phasetree_kernels::particles::System::fcc([2, 3, 4], 0.8)?;
    /// assert_eq!(crystal.positions().len(), 96);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If there is no cell, the density is not above zero, or the crystal does not fit in memory.
    pub fn fcc(cells: [usize; 3], density: f64) -> Result<Self, Error> {
        const BASIS: [[f64; 3]; 4] = [[0.0, 0.0, 0.0], [0.5, 0.5, 0.0], [0.5, 0.0, 0.5], [0.0, 0.5, 0.5]];
        let spacing = libm::cbrt(4.0 / positive("the density", density)?);
        let sites = BASIS.map(|site| site.map(|fraction| fraction * spacing));
        Self::argon(PeriodicBox::new([0.0; 3], [spacing; 3])?, &sites)?.replicate(cells)
    }

    /// A hexagonal crystal in two dimensions at rest, of `cells` rectangular cells with two particles each.
    /// The `density` counts particles in a unit of area.
    ///
    /// ```
    /// let sheet = phasetree_kernels::particles::System::hexagonal([10, 6], 0.7)?;
    /// assert!((120.0 / sheet.bounds().volume() - 0.7).abs() < 1e-12);
    /// # Ok::<(), phasetree_kernels::particles::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`fcc`](Self::fcc).
    pub fn hexagonal(cells: [usize; 2], density: f64) -> Result<Self, Error> {
        let width = (2.0 / (3f64.sqrt() * positive("the density", density)?)).sqrt();
        let height = 3f64.sqrt() * width;
        let bounds = PeriodicBox::new([0.0, 0.0, -0.5], [width, height, 1.0])?.with_dimension(2)?;
        Self::argon(bounds, &[[0.0; 3], [0.5 * width, 0.5 * height, 0.0]])?.replicate([cells[0], cells[1], 1])
    }

    fn argon(bounds: PeriodicBox, sites: &[[f64; 3]]) -> Result<Self, Error> {
        let mut cell = Self::new(bounds, sites.into())?;
        cell.species[0].name = Some("Ar".into());
        Ok(cell)
    }

    /// So many `copies` of this system along each axis, at rest at step 0, with new ids from 1.
    ///
    /// ```
    /// use phasetree_kernels::particles::System;
    /// assert_eq!(System::fcc([1; 3], 0.8)?.replicate([3, 2, 2])?, System::fcc([3, 2, 2], 0.8)?);
    /// # Ok::<(), phasetree_kernels::particles::Error>(())
    /// ```
    ///
    /// # Errors
    /// If there is no copy, several along z in two dimensions, or the result does not fit in memory.
    pub fn replicate(&self, copies: [usize; 3]) -> Result<Self, Error> {
        self.replica_part(copies, 0..self.replica_count(copies)?)
    }

    /// The particles of so many `copies`, or `usize::MAX` if they are more.
    pub(super) fn replica_count(&self, copies: [usize; 3]) -> Result<usize, Error> {
        if copies.contains(&0) {
            return Err(Error::invalid("a crystal needs at least 1 cell along each axis"));
        }
        if self.bounds.dimension() == 2 && copies[2] > 1 {
            return Err(Error::invalid("a crystal in two dimensions has only 1 cell along z"));
        }
        Ok(copies.into_iter().fold(self.ids.len(), usize::saturating_mul))
    }

    /// The particles of [`replicate`](Self::replicate) with these `indices`, in its box. There may be none.
    pub(super) fn replica_part(&self, copies: [usize; 3], indices: Range<usize>) -> Result<Self, Error> {
        let ([nx, ny, nz], count, sites) = (copies, indices.len(), self.ids.len());
        fits_in_memory(
            format_args!("a crystal of {nx} x {ny} x {nz} cells"),
            count as f64 * BYTES_A_PARTICLE,
        )?;
        let (origin, lengths) = (self.bounds.origin(), self.bounds.lengths());
        let position = |index: usize| {
            let (cell, site) = (index / sites, self.positions[index % sites]);
            let corner = [cell % nx, cell / nx % ny, cell / nx / ny];
            [0, 1, 2]
                .map(|k| origin[k] + (corner[k] as f64 + (site[k] - origin[k]) / lengths[k]) * lengths[k])
        };
        let bounds = PeriodicBox::new(origin, [0, 1, 2].map(|k| copies[k] as f64 * lengths[k]))?;
        Ok(Self {
            bounds: bounds
                .with_boundaries(self.bounds.boundaries())
                .with_dimension(self.bounds.dimension())?,
            ids: indices.clone().map(|index| index as u64 + 1).collect(),
            types: indices.clone().map(|index| self.types[index % sites]).collect(),
            positions: indices.map(position).collect(),
            velocities: vec![[0.0; 3]; count],
            images: vec![[0; 3]; count],
            anchors: Vec::new(),
            step: 0,
            time: 0.0,
            ..self.clone()
        })
    }
}
