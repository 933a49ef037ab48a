//! The orthogonal periodic box.

use crate::dynamics::error::{Error, positive};

pub(crate) const AXES: [char; 3] = ['x', 'y', 'z'];

/// An orthogonal box, periodic along all three axes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PeriodicBox {
    origin: [f64; 3],
    lengths: [f64; 3],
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
        Ok(Self { origin, lengths })
    }

    /// The lowest corner.
    pub fn origin(&self) -> [f64; 3] {
        self.origin
    }

    /// The lengths of the sides.
    pub fn lengths(&self) -> [f64; 3] {
        self.lengths
    }

    /// The product of the sides.
    pub fn volume(&self) -> f64 {
        self.lengths.iter().product()
    }

    /// The shortest vector from any image of `from` to `to`.
    pub fn separation(&self, from: [f64; 3], to: [f64; 3]) -> [f64; 3] {
        [0, 1, 2].map(|axis| {
            let (direct, length) = (to[axis] - from[axis], self.lengths[axis]);
            if direct.abs() <= 0.5 * length { direct } else { direct - length * (direct / length).round() }
        })
    }

    #[inline]
    pub(crate) fn holds(&self, axis: usize, coordinate: f64) -> bool {
        (self.origin[axis]..self.origin[axis] + self.lengths[axis]).contains(&coordinate)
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
