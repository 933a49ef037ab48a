//! Splitting slices, what borrows as one, and ranges.

use std::ops::Range;
use std::slice;

use super::{Direct, Split};

/// The items `range` of the slice behind `whole`.
///
/// # Safety
/// As for [`Direct`].
#[inline]
pub(super) unsafe fn part_of<T>(whole: *const &mut [T], range: Range<usize>) -> &mut [T] {
    // SAFETY: a reference has the layout of a pointer. Reading it as one claims none of the items.
    let whole = unsafe { whole.cast::<*mut [T]>().read() };
    assert!(range.start <= range.end && range.end <= whole.len());
    // SAFETY: the range is within the slice, and the caller gives it out only once.
    unsafe { slice::from_raw_parts_mut(whole.cast::<T>().add(range.start), range.len()) }
}

impl<T: Send> Split for &mut [T] {
    type Part = Self;
    const DIRECT: Direct<Self> = Direct(Some(part_of));

    #[inline]
    fn item_count(&self) -> usize {
        self.len()
    }

    #[inline]
    fn split_items(self, mid: usize) -> (Self, Self) {
        self.split_at_mut(mid)
    }
}

impl<T: Sync> Split for &[T] {
    type Part = Self;
    // SAFETY: the pointer is to a live whole.
    const DIRECT: Direct<Self> = Direct(Some(|whole, range| &unsafe { *whole }[range]));

    #[inline]
    fn item_count(&self) -> usize {
        self.len()
    }

    #[inline]
    fn split_items(self, mid: usize) -> (Self, Self) {
        self.split_at(mid)
    }
}

macro_rules! split_as_slice {
    ($([$($generics:tt)*] $owner:ty),*) => {$(
        impl<'a, T: Send, $($generics)*> Split for &'a mut $owner {
            type Part = &'a mut [T];

            #[inline]
            fn item_count(&self) -> usize {
                self.len()
            }

            #[inline]
            fn split_items(self, mid: usize) -> (Self::Part, Self::Part) {
                self.split_at_mut(mid)
            }
        }

        impl<'a, T: Sync, $($generics)*> Split for &'a $owner {
            type Part = &'a [T];

            #[inline]
            fn item_count(&self) -> usize {
                self.len()
            }

            #[inline]
            fn split_items(self, mid: usize) -> (Self::Part, Self::Part) {
                self.split_at(mid)
            }
        }
    )*};
}

split_as_slice!([] Vec<T>, [] Box<[T]>, [const N: usize] [T; N]);

impl Split for Range<usize> {
    type Part = Self;
    const DIRECT: Direct<Self> = Direct(Some(|whole, range| {
        // SAFETY: the pointer is to a live whole.
        let whole = unsafe { &*whole };
        assert!(range.end <= whole.len());
        whole.start + range.start..whole.start + range.end
    }));

    #[inline]
    fn item_count(&self) -> usize {
        self.len()
    }

    #[inline]
    fn split_items(self, mid: usize) -> (Self, Self) {
        (self.start..self.start + mid, self.start + mid..self.end)
    }
}
