//! Splitting any number of sequences of one type and length at the same places.

use std::array;

use super::{Direct, Split, common_length};

#[diagnostic::do_not_recommend]
impl<D: Split, const N: usize> Split for [D; N] {
    type Part = [D::Part; N];
    const DIRECT: Direct<Self> = Direct(if D::DIRECT.0.is_some() {
        Some(|whole, range| {
            let part = D::DIRECT.0.expect("checked above");
            // SAFETY: each member is live and otherwise unused, and is asked for the array's own disjoint ranges.
            array::from_fn(|member| unsafe { part(whole.cast::<D>().add(member), range.clone()) })
        })
    } else {
        None
    });

    #[inline]
    #[track_caller]
    fn item_count(&self) -> usize {
        common_length(self.each_ref().map(D::item_count))
    }

    #[inline]
    fn split_items(self, mid: usize) -> (Self::Part, Self::Part) {
        let mut halves = self.map(|member| member.split_items(mid)).map(|(first, rest)| (Some(first), rest));
        let firsts = halves.each_mut().map(|(first, _)| first.take().expect("it is taken once"));
        (firsts, halves.map(|(_, rest)| rest))
    }
}
