//! Particles in blocks, laid out so that each vector lane is one particle.

/// Particles in a block: the lanes of the widest vector.
pub(super) const BLOCK: usize = 16;

/// One value for each particle of a block.
pub(super) type Lanes<T = f64> = [T; BLOCK];

/// Up to [`BLOCK`] particles that are neighbours in the sorted order.
///
/// The lanes from `live` on have no velocity, no inverse mass and no neighbour, so they never move.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub(super) struct Block {
    pub(super) position: [Lanes; 3],
    pub(super) velocity: [Lanes; 3],
    pub(super) inverse_mass: Lanes,
    pub(super) id: Lanes<u64>,
    pub(super) image: [Lanes<i32>; 3],
    /// The particle's place in the [`System`](crate::particles::System).
    pub(super) index: Lanes<u32>,
    pub(super) kind: Lanes<u32>,
    pub(super) live: usize,
}

impl Block {
    /// Appends the particle in `lane` of `other`.
    #[inline]
    pub(super) fn push_from(&mut self, other: &Self, lane: usize) {
        let to = self.live;
        for axis in 0..3 {
            self.position[axis][to] = other.position[axis][lane];
            self.velocity[axis][to] = other.velocity[axis][lane];
            self.image[axis][to] = other.image[axis][lane];
        }
        self.inverse_mass[to] = other.inverse_mass[lane];
        self.id[to] = other.id[lane];
        self.index[to] = other.index[lane];
        self.kind[to] = other.kind[lane];
        self.live += 1;
    }
}

/// The three components in one `lane`.
#[inline(always)]
pub(super) fn vector_in<T: Copy>(components: &[Lanes<T>; 3], lane: usize) -> [T; 3] {
    [components[0][lane], components[1][lane], components[2][lane]]
}

/// Overwrites the three components in one `lane`.
pub(super) fn set_vector<T: Copy>(components: &mut [Lanes<T>; 3], lane: usize, vector: [T; 3]) {
    for (component, value) in components.iter_mut().zip(vector) {
        component[lane] = value;
    }
}
