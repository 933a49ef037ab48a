//! Plain loops, compiled once for each vector path.

use crate::VectorPath;
use crate::simd::{Isa, Job};

/// Runs `loops` with the instructions of `path`. It and all it calls must be `#[inline(always)]`.
#[inline(always)]
pub(super) fn vectorise(path: VectorPath, loops: impl FnOnce()) {
    struct Loops<F>(F);
    impl<F: FnOnce()> Job for Loops<F> {
        type Output = ();

        #[inline(always)]
        fn run<S: Isa>(self, _: S) {
            self.0();
        }
    }
    path.run(Loops(loops));
}
