//! The values that one tile may read.

use std::marker::PhantomData;
use std::ops::{Index, Range, RangeInclusive};
use std::ptr::NonNull;
use std::{fmt, slice};

/// The shape of one field and the reach in it, counted in its values.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    pub(crate) len: usize,
    pub(crate) row: usize,
    /// 0 unless the field has planes.
    pub(crate) plane: usize,
    /// In planes if there are any, else in rows.
    pub(crate) declared: usize,
    /// The reach along the whole field, at most `len`.
    pub(crate) reach: usize,
    pub(crate) periodic: bool,
    /// Whether the values across a periodic edge are stored next to it, as in a slab's halo.
    pub(crate) unrolled: bool,
}

impl Extent {
    pub(crate) fn new(len: usize, row: usize, plane: usize, declared: usize, periodic: bool) -> Self {
        let reach = declared.saturating_mul(row.max(plane)).min(len);
        Self { len, row, plane, declared, reach, periodic, unrolled: false }
    }

    #[inline]
    fn along_field(&self) -> Axis {
        Axis { len: self.len, reach: self.reach, periodic: self.periodic }
    }

    #[inline]
    fn within_plane(&self) -> Axis {
        let reach = self.declared.saturating_mul(self.row).min(self.plane);
        Axis { len: self.plane, reach, periodic: self.periodic }
    }
}

#[derive(Clone, Copy)]
struct Axis {
    len: usize,
    reach: usize,
    periodic: bool,
}

/// Where values lie, seen from a tile.
enum Location {
    Near,
    AcrossStart,
    AcrossEnd,
}

impl Axis {
    #[inline]
    fn around(self, tile: &Range<usize>) -> Range<usize> {
        tile.start.saturating_sub(self.reach)..tile.end.saturating_add(self.reach).min(self.len)
    }

    /// `None` if any of `wanted` is beyond the reach of `tile`.
    #[inline]
    fn locate(self, tile: &Range<usize>, wanted: &Range<usize>) -> Option<Location> {
        let near = self.around(tile);
        if near.start <= wanted.start && wanted.end <= near.end {
            Some(Location::Near)
        } else if !self.periodic || wanted.end > self.len {
            None
        } else if self.len - wanted.start <= self.reach.saturating_sub(tile.start) {
            Some(Location::AcrossStart)
        } else {
            (wanted.end <= self.reach.saturating_sub(self.len - tile.end)).then_some(Location::AcrossEnd)
        }
    }
}

/// The values of a field that one tile may read: its own, and those within reach on either side.
///
/// It is indexed as the whole field would be, by a number or a range, and **panics beyond the reach**. Take a slice
/// for each row, so that the loop over the row vectorises.
///
/// The reach counts from the ends of the tile, and on one worker the whole field may be one tile. So to check a
/// reach, run with several workers or set a [grain](crate::Runtime::grain).
///
/// ```
/// use phasetree::{DoubleBuffer, Runtime};
///
/// // Each row takes the values of the row above it.
/// let mut grid = DoubleBuffer::new(vec![1, 2, 0, 0, 0, 0]);
/// Runtime::new()?
///     .over(&mut grid)
///     .rows(2)
///     .reach(1)
///     .step(|tile, previous, next| {
///         for (y, row) in tile.rows().zip(next.chunks_exact_mut(2)) {
///             row.copy_from_slice(previous.row(y.saturating_sub(1)));
///         }
///     })
///     .run_phases(2);
/// assert_eq!(*grid, [1, 2, 1, 2, 1, 2]);
/// # Ok::<(), phasetree::Error>(())
/// ```
pub struct Window<'a, T> {
    /// The value at `start`. Other threads write outside the window, so there is no slice of the whole field.
    near: NonNull<T>,
    start: usize,
    len: usize,
    tile: (usize, usize),
    extent: &'a Extent,
    values: PhantomData<&'a [T]>,
}

// SAFETY: a window gives out only shared references to its values, as a slice does.
unsafe impl<T: Sync> Send for Window<'_, T> {}
// SAFETY: a shared reference to it gives out no more than a copy would.
unsafe impl<T: Sync> Sync for Window<'_, T> {}

impl<'a, T> Window<'a, T> {
    /// The window of `tile`, whose first value is at `own`.
    ///
    /// # Safety
    /// `tile` is within the field, and is whole planes or lies within one. All values within its reach can be
    /// reached from `own`, and are live and unchanged during `'a`.
    #[inline]
    pub(crate) unsafe fn new(own: *const T, tile: Range<usize>, extent: &'a Extent) -> Self {
        let near = if tile.is_empty() {
            tile.clone()
        } else if tile.len() < extent.plane {
            let first = tile.start - tile.start % extent.plane;
            let near = extent.within_plane().around(&(tile.start - first..tile.end - first));
            first + near.start..first + near.end
        } else {
            extent.along_field().around(&tile)
        };
        Self {
            // SAFETY: the start of `near` is within reach, so it is in the same allocation.
            near: unsafe { NonNull::new_unchecked(own.sub(tile.start - near.start).cast_mut()) },
            start: near.start,
            len: near.len(),
            tile: (tile.start, tile.end),
            extent,
            values: PhantomData,
        }
    }

    /// The indices around the tile that may be read. A periodic edge and neighbouring planes add others.
    #[inline]
    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.len
    }

    /// The length of the whole field.
    #[inline]
    pub fn len(&self) -> usize {
        self.extent.len
    }

    /// Whether the whole field is empty.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.extent.len == 0
    }

    /// The value at `index`, or `None` beyond the end of the field.
    ///
    /// # Panics
    /// If `index` is in the field but beyond the reach.
    #[inline]
    #[track_caller]
    pub fn get(&self, index: usize) -> Option<&'a T> {
        if index < self.extent.len { Some(self.value(index)) } else { None }
    }

    /// The row with this number. Rows count on through all planes. In data without rows, each is one value.
    ///
    /// # Panics
    /// If the row is beyond the reach, or does not exist.
    #[inline]
    #[track_caller]
    pub fn row(&self, number: usize) -> &'a [T] {
        let start = number.saturating_mul(self.extent.row);
        let row = self.slice(start..start.wrapping_add(self.extent.row));
        let Some(row) = row else { self.refuse(format_args!("row {}", { number })) };
        row
    }

    #[inline]
    #[track_caller]
    fn value(&self, index: usize) -> &'a T {
        let offset = index.wrapping_sub(self.start);
        if offset < self.len {
            // SAFETY: the near run is within reach, so by `new` it is live and unchanged.
            return unsafe { self.near.add(offset).as_ref() };
        }
        let Some(offset) = self.far(index..index.wrapping_add(1)) else {
            self.refuse(format_args!("{}", { index }))
        };
        // SAFETY: `far` found the value within reach, so by `new` it is live and unchanged.
        unsafe { self.near.offset(offset).as_ref() }
    }

    #[inline]
    fn slice(&self, wanted: Range<usize>) -> Option<&'a [T]> {
        let (from, to) = (wanted.start.wrapping_sub(self.start), wanted.end.wrapping_sub(self.start));
        let offset = if from <= to && to <= self.len { from as isize } else { self.far(wanted)? };
        // SAFETY: the values are within reach, so by `new` they are live and unchanged.
        Some(unsafe { slice::from_raw_parts(self.near.offset(offset).as_ptr(), to.wrapping_sub(from)) })
    }

    /// How far from `near` the values `wanted` are stored, if they are within reach. They are not in the near run.
    #[cold]
    #[inline(never)]
    fn far(self, wanted: Range<usize>) -> Option<isize> {
        let (extent, tile) = (self.extent, self.tile.0..self.tile.1);
        if wanted.start > wanted.end || wanted.end > extent.len || tile.is_empty() {
            return None;
        }
        // An empty range reads nothing, and its own place may be outside a slab's buffer.
        if wanted.is_empty() {
            return Some(0);
        }
        let offset = wanted.start.wrapping_sub(self.start) as isize;
        if tile.len() < extent.plane {
            return self.reaches_across_planes(wanted).then_some(offset);
        }
        Some(match extent.along_field().locate(&tile, &wanted)? {
            Location::AcrossStart if extent.unrolled => offset.wrapping_sub_unsigned(extent.len),
            Location::AcrossEnd if extent.unrolled => offset.wrapping_add_unsigned(extent.len),
            _ => offset,
        })
    }

    /// For a tile that is part of a plane: whether `wanted` is within reach both by planes and by rows.
    #[inline]
    fn reaches_across_planes(self, wanted: Range<usize>) -> bool {
        let (extent, plane) = (self.extent, self.extent.plane);
        // The rows straight above and below are by far the most wanted, and need no division.
        let is_near = |start: usize| start >= self.start && start - self.start + wanted.len() <= self.len;
        let is_next_to_near = [wanted.start.checked_add(plane), wanted.start.checked_sub(plane)]
            .into_iter()
            .flatten()
            .any(is_near);
        if extent.declared > 0 && is_next_to_near {
            return true;
        }
        let split = |range: Range<usize>| {
            let first = range.start - range.start % plane;
            (first..first + plane, range.start - first..range.end - first)
        };
        let ((own_plane, own_rows), (plane, rows)) = (split(self.tile.0..self.tile.1), split(wanted));
        extent.along_field().locate(&own_plane, &plane).is_some()
            && extent.within_plane().locate(&own_rows, &rows).is_some()
    }

    #[cold]
    #[track_caller]
    fn refuse(self, wanted: fmt::Arguments) -> ! {
        let Extent { len, row, plane, declared, reach, .. } = *self.extent;
        let (window, tile) = (self.range(), self.tile.0..self.tile.1);
        if reach == len {
            panic!("{wanted} is outside this tile's window {window:?}; the field has {len} values");
        }
        let unit = match (plane, row) {
            (0, 1) => "items".to_owned(),
            (0, _) => format!("rows of {row}"),
            _ => format!("rows of {row} and planes of {plane}"),
        };
        panic!(
            "{wanted} is outside this tile's window {window:?}: the tile is {tile:?} of {len}, and the reach is \
             {declared}, in {unit}; declare a wider reach or halo"
        )
    }
}

impl<T> Clone for Window<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Window<'_, T> {}

impl<T: fmt::Debug> fmt::Debug for Window<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Window").field("start", &self.start).field("items", &&self[self.range()]).finish()
    }
}

impl<T> Index<usize> for Window<'_, T> {
    type Output = T;

    #[inline]
    #[track_caller]
    fn index(&self, index: usize) -> &T {
        self.value(index)
    }
}

impl<T> Index<Range<usize>> for Window<'_, T> {
    type Output = [T];

    #[inline]
    #[track_caller]
    fn index(&self, Range { start, end }: Range<usize>) -> &[T] {
        let Some(values) = self.slice(start..end) else { self.refuse(format_args!("{:?}", start..end)) };
        values
    }
}

impl<T> Index<RangeInclusive<usize>> for Window<'_, T> {
    type Output = [T];

    #[inline]
    #[track_caller]
    fn index(&self, range: RangeInclusive<usize>) -> &[T] {
        &self[*range.start()..range.end().saturating_add(1)]
    }
}
