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
pub(super) struct ParticleBlock {
    pub(super) live: usize,
    /// Puts each of the other fields on cache lines of its own.
    padding: [u64; 7],
    pub(super) kind: Lanes<u32>,
    pub(super) position: [Lanes; 3],
    pub(super) velocity: [Lanes; 3],
    pub(super) inverse_mass: Lanes,
    pub(super) id: Lanes<u64>,
    pub(super) image: [Lanes<i32>; 3],
    /// The particle's place in the [`System`](crate::particles::System).
    pub(super) index: Lanes<u32>,
}

/// All that a [`ParticleBlock`] holds of one particle, as words that can be sent to another rank.
pub(super) type Packed = [u64; 11];

impl ParticleBlock {
    /// Every step needs the fields in so many of the first bytes.
    pub(super) const BYTES_A_STEP: usize = std::mem::offset_of!(Self, id);

    pub(super) fn pack(&self, lane: usize) -> Packed {
        let join = |low: u32, high: u32| u64::from(low) | u64::from(high) << 32;
        let [x, y, z] = vector_in(&self.position, lane).map(f64::to_bits);
        let [vx, vy, vz] = vector_in(&self.velocity, lane).map(f64::to_bits);
        let [ix, iy, iz] = vector_in(&self.image, lane).map(i32::cast_unsigned);
        let (inverse_mass, id) = (self.inverse_mass[lane].to_bits(), self.id[lane]);
        [
            x,
            y,
            z,
            vx,
            vy,
            vz,
            inverse_mass,
            id,
            join(ix, iy),
            join(iz, self.kind[lane]),
            self.index[lane].into(),
        ]
    }

    /// Appends a particle from [`pack`](Self::pack).
    pub(super) fn push_packed(&mut self, packed: Packed) {
        let [x, y, z, vx, vy, vz, inverse_mass, id, images, image_and_kind, index] = packed;
        let lane = self.live;
        set_vector(&mut self.position, lane, [x, y, z].map(f64::from_bits));
        set_vector(&mut self.velocity, lane, [vx, vy, vz].map(f64::from_bits));
        set_vector(&mut self.image, lane, [images, images >> 32, image_and_kind].map(|word| word as i32));
        (self.inverse_mass[lane], self.id[lane]) = (f64::from_bits(inverse_mass), id);
        (self.kind[lane], self.index[lane]) = ((image_and_kind >> 32) as u32, index as u32);
        self.live += 1;
    }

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
