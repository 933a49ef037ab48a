//! The orthogonal box.

use super::Boundary;
use crate::dynamics::error::{Error, positive};

pub(crate) const AXES: [char; 3] = ['x', 'y', 'z'];

/// An orthogonal box. It has three dimensions and is periodic along each, unless it is told otherwise.
///
/// ```
/// use phasetree_kernels::particles::{Boundary::{Periodic, Reflecting}, PeriodicBox};
/// let sheet = PeriodicBox::new([0.0; 3], [20.0, 5.0, 1.0])?.with_dimension(2)?;
/// let channel = sheet.with_boundaries([Periodic, Reflecting, Periodic]);
/// assert_eq!(channel.separation([1.0, 0.5, 0.0], [19.0, 4.5, 0.0]), [-2.0, 4.0, 0.0]);
/// # Ok::<(), phasetree_kernels::particles::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PeriodicBox {
    origin: [f64; 3],
    lengths: [f64; 3],
    boundaries: [Boundary; 3],
    dimension: usize,
}

impl PeriodicBox {
    /// The box from `origin` to `origin + lengths`.
    ///
    /// # Errors
    /// If a length is not above zero, or a corner is not finite.
    pub fn new(origin: [f64; 3], lengths: [f64; 3]) -> Result<Self, Error> {
        for (axis, name) in AXES.into_iter().enumerate() {
            let end = origin[axis] + positive(&format!("the box's length along {name}"), lengths[axis])?;
            if !(end.is_finite() && end > origin[axis]) {
                return Err(Error::invalid(format!("the box's origin along {name} is out of range")));
            }
        }
        Ok(Self { origin, lengths, boundaries: Default::default(), dimension: 3 })
    }

    /// The same box with these boundaries along x, y and z. In two dimensions the last has no effect.
    #[must_use]
    pub fn with_boundaries(self, boundaries: [Boundary; 3]) -> Self {
        Self { boundaries, ..self }
    }

    /// The same box in 2 or 3 dimensions. In 2, particles move along x and y only.
    ///
    /// # Errors
    /// For any other `dimension`.
    pub fn with_dimension(self, dimension: usize) -> Result<Self, Error> {
        match dimension {
            2 | 3 => Ok(Self { dimension, ..self }),
            _ => Err(Error::invalid(format!("the dimension must be 2 or 3, not {dimension}"))),
        }
    }

    /// The boundaries along x, y and z.
    pub fn boundaries(&self) -> [Boundary; 3] {
        self.boundaries
    }

    /// 2 or 3.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// Whether particles move along `axis`, and meet this `boundary` there.
    #[inline]
    pub(crate) fn has(&self, axis: usize, boundary: Boundary) -> bool {
        axis < self.dimension && self.boundaries[axis] == boundary
    }

    /// The volume of a ball, or in two dimensions the area of a disc.
    pub(crate) fn ball(&self, radius: f64) -> f64 {
        std::f64::consts::PI * radius * radius * if self.dimension == 2 { 1.0 } else { 4.0 / 3.0 * radius }
    }

    /// How many of `count` evenly spread particles are within `reach` of one.
    pub(crate) fn neighbours_within(&self, reach: f64, count: usize) -> f64 {
        let share: f64 =
            self.lengths[..self.dimension].iter().map(|length| (reach / length).min(0.5)).product();
        count as f64 * (self.ball(1.0) * share).min(1.0)
    }

    /// The lowest corner.
    pub fn origin(&self) -> [f64; 3] {
        self.origin
    }

    /// The lengths of the sides.
    pub fn lengths(&self) -> [f64; 3] {
        self.lengths
    }

    /// The product of the sides: in two dimensions, the area.
    pub fn volume(&self) -> f64 {
        self.lengths[..self.dimension].iter().product()
    }

    /// The shortest vector from any image of `from` to `to`.
    pub fn separation(&self, from: [f64; 3], to: [f64; 3]) -> [f64; 3] {
        [0, 1, 2].map(|axis| {
            let (direct, length) = (to[axis] - from[axis], self.lengths[axis]);
            let is_shortest = direct.abs() <= 0.5 * length || !self.has(axis, Boundary::Periodic);
            if is_shortest { direct } else { direct - length * (direct / length).round() }
        })
    }

    /// Whether `coordinate` needs no wrapping.
    #[inline]
    pub(crate) fn holds(&self, axis: usize, coordinate: f64) -> bool {
        (self.origin[axis]..self.origin[axis] + self.lengths[axis]).contains(&coordinate)
            || !self.has(axis, Boundary::Periodic)
    }

    /// Moves `coordinate` into the box and counts the crossings in `image`. One that is inside keeps its bits.
    #[inline]
    pub(crate) fn wrap(&self, axis: usize, coordinate: &mut f64, image: &mut i32) {
        if self.holds(axis, *coordinate) {
            return;
        }
        let (low, length) = (self.origin[axis], self.lengths[axis]);
        let crossings = ((*coordinate - low) / length).floor();
        *coordinate = (*coordinate - crossings * length).clamp(low, (low + length).next_down());
        *image = image.saturating_add(crossings as i32);
    }
}
