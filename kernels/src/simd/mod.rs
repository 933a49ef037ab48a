//! Vector instructions chosen at run time, behind one interface, so that a kernel is written once.
//!
//! Code gets a path's instructions only if it is inlined into [`Job::run`]. So everything between there and an
//! operation on a [`Pack`] is `#[inline(always)]`, and is not handed to an iterator adaptor as a closure.

mod isa;
mod pack;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::fmt;

pub(crate) use isa::Isa;
pub(crate) use pack::{Fetched, Pack, Real};

/// A set of vector instructions that this CPU has.
///
/// `avx512`, `avx2` and `neon` give the same bits. `portable` has no fused multiply-add, so it rounds otherwise.
///
/// ```
/// use phasetree_kernels::VectorPath;
/// assert_eq!(VectorPath::available().next(), Some(VectorPath::best()));
/// assert_eq!("portable".parse::<VectorPath>()?.name(), "portable");
/// # Ok::<(), phasetree_kernels::ParseVectorPathError>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct VectorPath(Proof);

/// Each of pulp's tokens proves that the CPU has its instructions.
#[derive(Clone, Copy, Debug)]
enum Proof {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    Portable,
}

/// Work that is compiled once for each path.
pub(crate) trait Job {
    type Output;
    fn run<S: Isa>(self, simd: S) -> Self::Output;
}

impl VectorPath {
    /// The widest path of this CPU.
    pub fn best() -> Self {
        Self::available().next().unwrap_or(Self(Proof::Portable))
    }

    /// Every path of this CPU, widest first.
    pub fn available() -> impl Iterator<Item = Self> {
        [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Proof::Avx512),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Proof::Avx2),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Proof::Neon),
            Some(Proof::Portable),
        ]
        .into_iter()
        .flatten()
        .map(Self)
    }

    /// `avx512`, `avx2`, `neon` or `portable`.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Proof::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Proof::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Proof::Neon(_) => "neon",
            Proof::Portable => "portable",
        }
    }

    /// A path with the same bits whose vectors hold at most four `f64`.
    pub(crate) fn at_most_256_bits(self) -> Self {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Proof::Avx512(simd) => Self(Proof::Avx2(*simd)),
            _ => self,
        }
    }

    /// Asks for all of `value`, outside a [`Job`].
    pub(crate) fn prefetch<T>(self, value: &T) {
        struct Prefetch<'a, T>(&'a T);
        impl<T> Job for Prefetch<'_, T> {
            type Output = ();

            #[inline(always)]
            fn run<S: Isa>(self, simd: S) {
                simd.prefetch_whole(self.0);
            }
        }
        self.run(Prefetch(value));
    }

    pub(crate) fn run<J: Job>(self, job: J) -> J::Output {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Proof::Avx512(simd) => enable(simd, job),
            #[cfg(target_arch = "x86_64")]
            Proof::Avx2(simd) => enable(simd, job),
            #[cfg(target_arch = "aarch64")]
            Proof::Neon(simd) => enable(simd, job),
            Proof::Portable => enable(pulp::Scalar, job),
        }
    }
}

/// Runs `job` from inside another, but as a function of its own, which gets all the registers and compiles sooner.
#[inline(never)]
pub(crate) fn run_apart<S: Isa, J: Job>(simd: S, job: J) -> J::Output {
    enable(simd, job)
}

fn enable<S: Isa, J: Job>(simd: S, job: J) -> J::Output {
    struct Call<S, J>(S, J);
    impl<S: Isa, J: Job> pulp::WithSimd for Call<S, J> {
        type Output = J::Output;

        #[inline(always)]
        fn with_simd<Same: pulp::Simd>(self, _: Same) -> J::Output {
            self.1.run(self.0)
        }
    }
    simd.vectorize(Call(simd, job))
}

impl PartialEq for VectorPath {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for VectorPath {}

impl fmt::Display for VectorPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl std::str::FromStr for VectorPath {
    type Err = ParseVectorPathError;

    fn from_str(name: &str) -> Result<Self, ParseVectorPathError> {
        Self::available()
            .find(|path| path.name().eq_ignore_ascii_case(name))
            .ok_or_else(|| ParseVectorPathError(name.into()))
    }
}

/// A name that is not one of this CPU's vector paths.
#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "this CPU has no vector path `{0}`; it has {paths}",
    paths = VectorPath::available().map(VectorPath::name).collect::<Vec<_>>().join(", ")
)]
pub struct ParseVectorPathError(String);
