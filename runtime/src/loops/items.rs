//! The data that a loop can walk item by item.

use std::ops::Range;
use std::slice;

use crate::{ReadRows, Rows, Split};

/// Data whose items a loop such as [`for_each`](crate::Runtime::for_each) passes to its closure one at a time.
///
/// | data | an item |
/// |---|---|
/// | `a..b`, of `usize` | a number |
/// | `&[T]`, or a reference to a vector, boxed slice or array | `&T` |
/// | `&mut [T]`, and the like | `&mut T` |
/// | [`Rows`], [`ReadRows`] | `&mut [T]`, `&[T]` |
/// | a tuple or an array of these, equally long | a tuple or an array of one item from each |
///
/// It comes for every type that [splits](Split) into one of these, and cannot be implemented otherwise.
///
/// ```
/// let (mut scaled, values) = ([0.0; 3], [4.0, 5.0, 6.0]);
/// phasetree::Runtime::global().for_each((0..3, &mut scaled, &values), |(i, scaled, value)| {
///     *scaled = i as f64 * value;
/// });
/// assert_eq!(scaled, [0.0, 5.0, 12.0]);
/// ```
#[diagnostic::on_unimplemented(
    message = "a loop cannot walk the items of `{Self}`",
    note = "pass a range of `usize`, a reference to a slice, vector or array, `Rows`, `ReadRows`, or a tuple or \
            array of these",
    note = "a tuple may have twelve members, and may hold other tuples"
)]
pub trait IntoItems: Split<Part: Sequence<Item = <Self as IntoItems>::Item>> {
    /// What the loop's closure receives.
    type Item;
}

#[diagnostic::do_not_recommend]
impl<D: Split<Part: Sequence>> IntoItems for D {
    type Item = <D::Part as Sequence>::Item;
}

/// A part with direct access to each of its items. Users cannot name this trait, so it has only the
/// implementations below, whose `item_count` is true and which workers can cut at the same time.
#[diagnostic::on_unimplemented(message = "a loop cannot walk the items of `{Self}`; use a phase")]
pub trait Sequence: Split<Part = Self> + Send {
    /// One item.
    type Item;
    /// Where the items are.
    type Cursor: Copy;

    /// Calls `work` with the cursor. While a slice is an argument of this call, the compiler knows that nothing
    /// else points to its items, which lets it vectorise a loop inside `work`.
    fn with_cursor<R>(self, work: impl FnOnce(Self::Cursor) -> R) -> R;

    /// # Safety
    /// `index` is below the `item_count` of the part that gave `cursor`, and no index is asked for twice.
    unsafe fn item(cursor: Self::Cursor, index: usize) -> Self::Item;
}

impl Sequence for Range<usize> {
    type Item = usize;
    type Cursor = usize;

    #[inline]
    fn with_cursor<R>(self, work: impl FnOnce(usize) -> R) -> R {
        work(self.start)
    }

    #[inline(always)]
    unsafe fn item(start: usize, index: usize) -> usize {
        // SAFETY: the index is below the range's length, so the sum is below its end.
        unsafe { start.unchecked_add(index) }
    }
}

impl<'a, T: Sync> Sequence for &'a [T] {
    type Item = &'a T;
    type Cursor = *const T;

    #[inline]
    fn with_cursor<R>(self, work: impl FnOnce(*const T) -> R) -> R {
        work(self.as_ptr())
    }

    #[inline(always)]
    unsafe fn item(first: *const T, index: usize) -> &'a T {
        // SAFETY: the index is within a slice that is borrowed for `'a`.
        unsafe { &*first.add(index) }
    }
}

impl<'a, T: Send> Sequence for &'a mut [T] {
    type Item = &'a mut T;
    type Cursor = *mut T;

    #[inline]
    fn with_cursor<R>(self, work: impl FnOnce(*mut T) -> R) -> R {
        work(self.as_mut_ptr())
    }

    #[inline(always)]
    unsafe fn item(first: *mut T, index: usize) -> &'a mut T {
        // SAFETY: the index is within a slice that is borrowed exclusively for `'a`, and is asked for once.
        unsafe { &mut *first.add(index) }
    }
}

impl<'a, T: Sync> Sequence for ReadRows<'a, T> {
    type Item = &'a [T];
    type Cursor = (*const T, usize);

    #[inline]
    fn with_cursor<R>(self, work: impl FnOnce(Self::Cursor) -> R) -> R {
        let width = self.width();
        self.into_slice().with_cursor(|first| work((first, width)))
    }

    #[inline(always)]
    unsafe fn item((first, width): Self::Cursor, row: usize) -> &'a [T] {
        // SAFETY: the row is within a matrix that is borrowed for `'a`.
        unsafe { slice::from_raw_parts(first.add(row * width), width) }
    }
}

impl<'a, T: Send> Sequence for Rows<'a, T> {
    type Item = &'a mut [T];
    type Cursor = (*mut T, usize);

    #[inline]
    fn with_cursor<R>(self, work: impl FnOnce(Self::Cursor) -> R) -> R {
        let width = self.width();
        self.into_slice().with_cursor(|first| work((first, width)))
    }

    #[inline(always)]
    unsafe fn item((first, width): Self::Cursor, row: usize) -> &'a mut [T] {
        // SAFETY: the row is within a matrix that is borrowed exclusively for `'a`, and is asked for once.
        unsafe { slice::from_raw_parts_mut(first.add(row * width), width) }
    }
}

impl<P: Sequence, const N: usize> Sequence for [P; N] {
    type Item = [P::Item; N];
    type Cursor = [P::Cursor; N];

    #[inline]
    fn with_cursor<R>(self, work: impl FnOnce(Self::Cursor) -> R) -> R {
        work(self.map(|member| member.with_cursor(|cursor| cursor)))
    }

    #[inline(always)]
    unsafe fn item(cursors: Self::Cursor, index: usize) -> Self::Item {
        // SAFETY: an array has an `item_count` only if all its members have that one.
        std::array::from_fn(|member| unsafe { P::item(cursors[member], index) })
    }
}

/// Evaluates `$body` inside the `with_cursor` of every member, each of whose names is then its cursor.
macro_rules! with_cursors {
    (; $body:expr) => { $body };
    ($first:ident $($rest:ident)*; $body:expr) => {
        $first.with_cursor(|$first| with_cursors!($($rest)*; $body))
    };
}

/// Implements the trait for the tuple of these members, and for each shorter one.
macro_rules! tuple_sequences {
    () => {};
    ($First:ident $first:ident $($Member:ident $member:ident)*) => {
        impl<$First: Sequence, $($Member: Sequence),*> Sequence for ($First, $($Member),*) {
            type Item = ($First::Item, $($Member::Item),*);
            type Cursor = ($First::Cursor, $($Member::Cursor),*);

            #[inline]
            fn with_cursor<R>(self, work: impl FnOnce(Self::Cursor) -> R) -> R {
                let ($first, $($member),*) = self;
                with_cursors!($first $($member)*; work(($first, $($member),*)))
            }

            #[inline(always)]
            unsafe fn item(($first, $($member),*): Self::Cursor, index: usize) -> Self::Item {
                // SAFETY: a tuple has an `item_count` only if all its members have that one.
                unsafe { ($First::item($first, index), $($Member::item($member, index)),*) }
            }
        }
        tuple_sequences!($($Member $member)*);
    };
}

tuple_sequences!(A a B b C c D d E e F f G g H h I i J j K k L l);
