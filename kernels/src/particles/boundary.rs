//! What happens at the sides of the box.

use std::fmt;
use std::str::FromStr;

use crate::dynamics::Error;

/// What the two sides of the box along one axis do to a particle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Boundary {
    /// It comes back in through the other side, and pairs reach across.
    #[default]
    Periodic,
    /// Nothing: it flies on outside the box, and still interacts there.
    Open,
    /// They mirror its position and velocity, as LAMMPS's `fix wall/reflect` does.
    Reflecting,
}

impl Boundary {
    /// `periodic`, `open` or `reflecting`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Periodic => "periodic",
            Self::Open => "open",
            Self::Reflecting => "reflecting",
        }
    }
}

/// Also takes the first letters, and LAMMPS's `f`, `s` and `m` for `open`.
impl FromStr for Boundary {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name.to_ascii_lowercase().as_str() {
            "periodic" | "p" => Ok(Self::Periodic),
            "open" | "o" | "f" | "s" | "m" => Ok(Self::Open),
            "reflecting" | "r" => Ok(Self::Reflecting),
            _ => Err(Error::invalid("a boundary must be periodic, open or reflecting")),
        }
    }
}

impl fmt::Display for Boundary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
