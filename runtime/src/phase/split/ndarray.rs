//! Splitting `ndarray` views along their first axis.

use ndarray::{ArrayView, ArrayViewMut, Axis, Dimension};

use super::Split;

macro_rules! split_view {
    ($view:ident, $bound:ident) => {
        impl<T: $bound, D: Dimension> Split for $view<'_, T, D> {
            type Part = Self;

            fn item_count(&self) -> usize {
                self.len_of(Axis(0))
            }

            fn split_items(self, mid: usize) -> (Self, Self) {
                self.split_at(Axis(0), mid)
            }
        }
    };
}

split_view!(ArrayView, Sync);
split_view!(ArrayViewMut, Send);
