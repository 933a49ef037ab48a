//! The kinds of thing that CPUs share.

use std::fmt;

/// What a set of CPUs has in common.
///
/// Where several levels cover the same CPUs, the first one here names them, except that a package is not
/// called a NUMA node or a die.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Level {
    /// One logical CPU. Several workers share it only if there are more workers than CPUs.
    Cpu,
    /// A core, with its SMT siblings.
    Core,
    /// A first-level data cache.
    L1,
    /// A second-level cache.
    L2,
    /// A third-level cache.
    L3,
    /// A fourth-level cache.
    L4,
    /// A NUMA node.
    Numa,
    /// A die inside a package.
    Die,
    /// A package, or socket.
    Package,
    /// Any other set, such as a cluster of cores or a board of packages.
    Group,
    /// The whole machine.
    Machine,
}

impl Level {
    /// Every level with its name, in the order of the variants.
    const NAMED: [(Self, &str); 11] = [
        (Self::Cpu, "cpu"),
        (Self::Core, "core"),
        (Self::L1, "l1"),
        (Self::L2, "l2"),
        (Self::L3, "l3"),
        (Self::L4, "l4"),
        (Self::Numa, "numa"),
        (Self::Die, "die"),
        (Self::Package, "package"),
        (Self::Group, "group"),
        (Self::Machine, "machine"),
    ];

    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let found = Self::NAMED.iter().find(|(_, name)| name.eq_ignore_ascii_case(text));
        found.map(|&(level, _)| level).ok_or_else(|| {
            format!("`{text}` is not a level; use one of {}", Self::NAMED.map(|(_, name)| name).join(", "))
        })
    }
}

/// The name that settings and profiles use, such as `l3` or `package`.
impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::NAMED[*self as usize].1)
    }
}

/// The levels that cover exactly the same CPUs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Levels(u16);

impl Levels {
    pub(crate) fn with(self, level: Level) -> Self {
        Self(self.0 | 1 << level as u16)
    }

    pub(crate) fn without(self, level: Level) -> Self {
        Self(self.0 & !(1 << level as u16))
    }

    pub(crate) fn common(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub(crate) fn has(self, level: Level) -> bool {
        self.0 & 1 << level as u16 != 0
    }

    /// Innermost first.
    pub(crate) fn iter(self) -> impl Iterator<Item = Level> {
        Level::NAMED.into_iter().map(|(level, _)| level).filter(move |&level| self.has(level))
    }
}

/// The nearest thing that two CPUs share, which decides how far a cache line travels between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reach {
    Core,
    L2,
    L3,
    Package,
    Machine,
}

impl Reach {
    /// The reach inside a domain of `levels` that lies in one of this reach.
    pub(crate) fn inside(self, levels: Levels) -> Self {
        let own = levels.iter().find_map(|level| match level {
            Level::Cpu | Level::Core => Some(Self::Core),
            Level::L1 | Level::L2 => Some(Self::L2),
            Level::L3 => Some(Self::L3),
            Level::Package => Some(Self::Package),
            _ => None,
        });
        own.map_or(self, |own| own.min(self))
    }
}
