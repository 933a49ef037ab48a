//! Tuples of fields, of which a stage writes one member.
//!
//! The traits are public only because the builder's signatures name them. Users can name neither.

use super::fields::{Fields, Geometry, Size, Views};
use crate::Tile;

/// What a tile gets of a tuple during `'t`, in a stage that writes its member `I`.
pub trait StageViews<'t, const I: usize, Outlives = &'t Self> {
    /// What it may read of each member.
    type Reads;
    /// What it writes.
    type Part;
}

/// A tuple of fields that has a member `I`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a tuple of fields with a member {I}",
    note = "a stage writes one member of a tuple, and members count from 0"
)]
pub trait Member<const I: usize>: Fields + for<'t> StageViews<'t, I> {
    /// Swaps the double buffers in member `I`.
    fn swap_member(&mut self);

    /// What `tile` reads and writes. `swapped` has a bit for each member.
    ///
    /// # Safety
    /// As for [`Fields::write`] of member `I`, and for [`Fields::read`] of the others.
    unsafe fn write_member<'t>(
        lent: &'t Self::Lent,
        tile: &Tile,
        swapped: u8,
    ) -> (<Self as StageViews<'t, I>>::Reads, <Self as StageViews<'t, I>>::Part);
}

/// One member's bit of `swapped`, for all the fields in that member.
#[inline]
fn of_member(swapped: u8, member: u8) -> u8 {
    if swapped >> member & 1 == 1 { u8::MAX } else { 0 }
}

macro_rules! tuple {
    ($($member:ident $index:tt)+) => {
        impl<'t, $($member: Views<'t>),+> Views<'t> for ($($member,)+) {
            type Previous = ($($member::Previous,)+);
            type Current = ($($member::Current,)+);
            type Part = ($($member::Part,)+);
        }

        #[diagnostic::do_not_recommend]
        impl<$($member: Fields),+> Fields for ($($member,)+) {
            type Lent = ($($member::Lent,)+);

            #[track_caller]
            fn size(&self) -> Size {
                Size::together([$(self.$index.size()),+])
            }

            fn lend(&mut self, geometry: &Geometry) -> Self::Lent {
                ($(self.$index.lend(geometry),)+)
            }

            fn swap(&mut self) {
                $(self.$index.swap();)+
            }

            #[inline]
            unsafe fn write<'t>(
                lent: &'t Self::Lent,
                tile: &Tile,
                swapped: u8,
            ) -> (<Self as Views<'t>>::Previous, <Self as Views<'t>>::Part) {
                // SAFETY: the members are distinct fields, and the caller gives the tile's items in each to nobody else.
                let views = unsafe { ($($member::write(&lent.$index, tile, of_member(swapped, $index)),)+) };
                (($(views.$index.0,)+), ($(views.$index.1,)+))
            }

            #[inline]
            unsafe fn read<'t>(lent: &'t Self::Lent, tile: &Tile, swapped: u8) -> <Self as Views<'t>>::Current {
                // SAFETY: the caller keeps writers out of the tile's reach in every member.
                unsafe { ($($member::read(&lent.$index, tile, of_member(swapped, $index)),)+) }
            }
        }

        members!([] $($member $index)+);
    };
}

/// Implements `Member` for the first member after the brackets, and then for the later ones.
macro_rules! members {
    ([$($before:tt)*]) => {};
    ([$($before:ident $b:tt)*] $written:ident $index:tt $($after:ident $a:tt)*) => {
        impl<'t, $($before: Views<'t>,)* $written: Views<'t>, $($after: Views<'t>),*> StageViews<'t, $index>
            for ($($before,)* $written, $($after,)*)
        {
            type Reads = ($($before::Current,)* $written::Previous, $($after::Current,)*);
            type Part = $written::Part;
        }

        impl<$($before: Fields,)* $written: Fields, $($after: Fields),*> Member<$index>
            for ($($before,)* $written, $($after,)*)
        {
            fn swap_member(&mut self) {
                self.$index.swap();
            }

            #[inline]
            unsafe fn write_member<'t>(
                lent: &'t Self::Lent,
                tile: &Tile,
                swapped: u8,
            ) -> (<Self as StageViews<'t, $index>>::Reads, <Self as StageViews<'t, $index>>::Part) {
                // SAFETY: the members are distinct fields, of which only one is written.
                unsafe {
                    let (previous, part) = $written::write(&lent.$index, tile, of_member(swapped, $index));
                    let reads = (
                        $($before::read(&lent.$b, tile, of_member(swapped, $b)),)*
                        previous,
                        $($after::read(&lent.$a, tile, of_member(swapped, $a)),)*
                    );
                    (reads, part)
                }
            }
        }

        members!([$($before $b)* $written $index] $($after $a)*);
    };
}

tuple!(A 0 B 1);
tuple!(A 0 B 1 C 2);
tuple!(A 0 B 1 C 2 D 3);
tuple!(A 0 B 1 C 2 D 3 E 4);
tuple!(A 0 B 1 C 2 D 3 E 4 F 5);

impl Size {
    #[track_caller]
    fn together<const N: usize>(fields: [Self; N]) -> Self {
        let lengths = fields.map(|field| field.items);
        assert!(
            lengths.iter().all(|&items| items == lengths[0]),
            "the fields of a run must be equally long, but the lengths are {lengths:?}"
        );
        Self {
            items: lengths[0],
            item_values: fields.iter().map(|field| field.item_values).fold(1, usize::max),
            item_bytes: fields.iter().map(|field| field.item_bytes).fold(0, usize::saturating_add),
        }
    }
}
