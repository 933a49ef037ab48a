//! The loops as methods of [`Runtime`], with their documentation.

use std::iter::Sum;

use super::IntoItems;
use crate::{Phases, Runtime};

/// # Loops over items
///
/// Each takes [any data with items](IntoItems), and panics if the members of a tuple differ in length. The runtime
/// cuts the items to fit its workers, and learns how many workers the loop is worth: a hundred costly items fill a
/// hundred workers, and a hundred cheap ones stay on the caller. Items run in any order, and must not wait for
/// each other.
///
/// A `try_` form returns the error that a serial loop would: that of the lowest item that fails. All lower items
/// have then run. A worker starts no higher item once it has seen the failure, but some may have run before.
impl Runtime {
    /// Calls `body` with each item.
    ///
    /// ```
    /// let (mut y, x) = (vec![1.0; 1000], vec![2.0; 1000]);
    /// phasetree::Runtime::global().for_each((&mut y, &x), |(y, x)| *y += 0.5 * x);
    /// assert_eq!(y, [2.0; 1000]);
    /// ```
    #[inline]
    #[track_caller]
    pub fn for_each<D: IntoItems>(&self, data: D, body: impl Fn(D::Item) + Sync) {
        Phases::new(self).for_each(data, body);
    }

    /// The `value` of each item, in order.
    ///
    /// ```
    /// let squares = phasetree::Runtime::global().map(0..5, |i| i * i);
    /// assert_eq!(squares, [0, 1, 4, 9, 16]);
    /// ```
    #[inline]
    #[track_caller]
    pub fn map<D: IntoItems, T: Send>(&self, data: D, value: impl Fn(D::Item) -> T + Sync) -> Vec<T> {
        Phases::new(self).map(data, value)
    }

    /// The `value` of each item that has one, in order.
    ///
    /// ```
    /// let numbers = phasetree::Runtime::global().filter_map(&["3", "x", "5"], |word| word.parse::<u8>().ok());
    /// assert_eq!(numbers, [3, 5]);
    /// ```
    #[inline]
    #[track_caller]
    pub fn filter_map<D: IntoItems, T: Send>(
        &self,
        data: D,
        value: impl Fn(D::Item) -> Option<T> + Sync,
    ) -> Vec<T> {
        Phases::new(self).filter_map(data, value)
    }

    /// The sum of each item's `term`, with the same bits at any worker count.
    ///
    /// The terms are added as [`reduce`](Self::reduce) combines them. For floating-point numbers the rounding error
    /// then grows with the logarithm of their number, where a serial sum's grows with the number. Integers are added
    /// in any order, so in a build with overflow checks no partial sum may overflow.
    ///
    /// ```
    /// let (x, y) = (vec![2.0; 1000], vec![3.0; 1000]);
    /// let dot: f64 = phasetree::Runtime::global().sum((&x, &y), |(x, y)| x * y);
    /// assert_eq!(dot, 6000.0);
    /// ```
    #[inline]
    #[track_caller]
    pub fn sum<D: IntoItems, T: Sum + Send + 'static>(
        &self,
        data: D,
        term: impl Fn(D::Item) -> T + Sync,
    ) -> T {
        Phases::new(self).sum(data, term)
    }

    /// Combines the `value` of each item, with the same bits at any worker count. It gives `None` for no items.
    ///
    /// Items 0 and 1 are combined, then 2 and 3, then those two results, and so on. The earlier items are always the
    /// first argument, so `combine` need not be commutative.
    ///
    /// ```
    /// let errors = [0.25, -0.75, 0.5];
    /// let largest = phasetree::Runtime::global().reduce(&errors, |error| f64::abs(*error), f64::max);
    /// assert_eq!(largest, Some(0.75));
    /// ```
    #[inline]
    #[track_caller]
    pub fn reduce<D: IntoItems, T: Send>(
        &self,
        data: D,
        value: impl Fn(D::Item) -> T + Sync,
        combine: impl Fn(T, T) -> T + Sync,
    ) -> Option<T> {
        Phases::new(self).reduce(data, value, combine)
    }

    /// For each item, the combination of its `value` with those of all earlier items: an inclusive prefix sum, if
    /// `combine` adds. It has the same bits at any worker count, and `value` is called once for each item.
    ///
    /// Up to 4,096 items are combined as a serial loop would. More are scanned in blocks, whose size depends on the
    /// number of items alone, so `combine` should be associative up to rounding. It need not be commutative.
    ///
    /// ```
    /// let ends = phasetree::Runtime::global().scan(&["one", "three", "four"], |word| word.len(), |a, b| a + b);
    /// assert_eq!(ends, [3, 8, 12]);
    /// ```
    #[inline]
    #[track_caller]
    pub fn scan<D: IntoItems, T: Clone + Send>(
        &self,
        data: D,
        value: impl Fn(D::Item) -> T + Sync,
        combine: impl Fn(T, T) -> T + Sync,
    ) -> Vec<T> {
        Phases::new(self).scan(data, value, combine)
    }

    /// Adds the items to a few accumulators, about one for each worker, and merges those. Use it for a histogram,
    /// a scatter-add, or any result that is too large to make for each item.
    ///
    /// `start` makes an empty accumulator. Each gets consecutive items in order, and `merge` gets the earlier one
    /// first. Where they meet varies from run to run, which changes nothing for integers or lists, but changes the
    /// rounding of floating-point sums. **For the same bits at any worker count, fix the accumulators with
    /// [`tiles`](Self::tiles) or [`grain`](Self::grain)**: there is then one for each tile.
    ///
    /// ```
    /// let runtime = phasetree::Runtime::global();
    /// fn merge<T: std::ops::AddAssign>(mut bins: Vec<T>, other: Vec<T>) -> Vec<T> {
    ///     bins.iter_mut().zip(other).for_each(|(bin, other)| *bin += other);
    ///     bins
    /// }
    ///
    /// let counts = runtime.fold(0..300, || vec![0; 3], |bins, i| bins[i % 3] += 1, merge);
    /// assert_eq!(counts, [100; 3]);
    ///
    /// // Eight accumulators, on any machine.
    /// let weights = runtime.tiles(8).fold(0..300, || vec![0.0; 3], |bins, i| bins[i % 3] += 0.5, merge);
    /// assert_eq!(weights, [50.0; 3]);
    /// ```
    #[inline]
    #[track_caller]
    pub fn fold<D: IntoItems, A: Send>(
        &self,
        data: D,
        start: impl Fn() -> A + Sync,
        add: impl Fn(&mut A, D::Item) + Sync,
        merge: impl Fn(A, A) -> A + Sync,
    ) -> A {
        Phases::new(self).fold(data, start, add, merge)
    }

    /// As [`for_each`](Self::for_each), and stops at an error.
    ///
    /// ```
    /// let check = |i| if i % 300 == 299 { Err(i) } else { Ok(()) };
    /// assert_eq!(phasetree::Runtime::global().try_for_each(0..1000, check), Err(299));
    /// ```
    ///
    /// # Errors
    /// That of the lowest item that fails.
    #[inline]
    #[track_caller]
    pub fn try_for_each<D: IntoItems, E: Send>(
        &self,
        data: D,
        body: impl Fn(D::Item) -> Result<(), E> + Sync,
    ) -> Result<(), E> {
        Phases::new(self).try_for_each(data, body)
    }

    /// As [`map`](Self::map), and stops at an error.
    ///
    /// ```
    /// let numbers = phasetree::Runtime::global().try_map(&["3", "5"], |word| word.parse::<u8>())?;
    /// assert_eq!(numbers, [3, 5]);
    /// # Ok::<(), std::num::ParseIntError>(())
    /// ```
    ///
    /// # Errors
    /// That of the lowest item that fails. The values made so far are dropped.
    #[inline]
    #[track_caller]
    pub fn try_map<D: IntoItems, T: Send, E: Send>(
        &self,
        data: D,
        value: impl Fn(D::Item) -> Result<T, E> + Sync,
    ) -> Result<Vec<T>, E> {
        Phases::new(self).try_map(data, value)
    }

    /// As [`filter_map`](Self::filter_map), and stops at an error.
    ///
    /// ```
    /// let parse = |line: &&str| (!line.starts_with('#')).then(|| line.parse::<u8>()).transpose();
    /// assert_eq!(phasetree::Runtime::global().try_filter_map(&["# sizes", "3", "5"], parse)?, [3, 5]);
    /// # Ok::<(), std::num::ParseIntError>(())
    /// ```
    ///
    /// # Errors
    /// That of the lowest item that fails. The values made so far are dropped.
    #[inline]
    #[track_caller]
    pub fn try_filter_map<D: IntoItems, T: Send, E: Send>(
        &self,
        data: D,
        value: impl Fn(D::Item) -> Result<Option<T>, E> + Sync,
    ) -> Result<Vec<T>, E> {
        Phases::new(self).try_filter_map(data, value)
    }

    /// As [`sum`](Self::sum), and stops at an error.
    ///
    /// ```
    /// let total = phasetree::Runtime::global().try_sum(&["0.5", "2"], |word| word.parse::<f64>())?;
    /// assert_eq!(total, 2.5);
    /// # Ok::<(), std::num::ParseFloatError>(())
    /// ```
    ///
    /// # Errors
    /// That of the lowest item that fails.
    #[inline]
    #[track_caller]
    pub fn try_sum<D: IntoItems, T: Sum + Send + 'static, E: Send>(
        &self,
        data: D,
        term: impl Fn(D::Item) -> Result<T, E> + Sync,
    ) -> Result<T, E> {
        Phases::new(self).try_sum(data, term)
    }

    /// As [`reduce`](Self::reduce), and stops at an error.
    ///
    /// ```
    /// let largest = phasetree::Runtime::global().try_reduce(&["3", "5"], |word| word.parse(), u8::max)?;
    /// assert_eq!(largest, Some(5));
    /// # Ok::<(), std::num::ParseIntError>(())
    /// ```
    ///
    /// # Errors
    /// That of the lowest item that fails.
    #[inline]
    #[track_caller]
    pub fn try_reduce<D: IntoItems, T: Send, E: Send>(
        &self,
        data: D,
        value: impl Fn(D::Item) -> Result<T, E> + Sync,
        combine: impl Fn(T, T) -> T + Sync,
    ) -> Result<Option<T>, E> {
        Phases::new(self).try_reduce(data, value, combine)
    }

    /// As [`scan`](Self::scan), and stops at an error.
    ///
    /// ```
    /// let totals = phasetree::Runtime::global().try_scan(&["3", "5"], |word| word.parse::<u8>(), |a, b| a + b)?;
    /// assert_eq!(totals, [3, 8]);
    /// # Ok::<(), std::num::ParseIntError>(())
    /// ```
    ///
    /// # Errors
    /// That of the lowest item that fails.
    #[inline]
    #[track_caller]
    pub fn try_scan<D: IntoItems, T: Clone + Send, E: Send>(
        &self,
        data: D,
        value: impl Fn(D::Item) -> Result<T, E> + Sync,
        combine: impl Fn(T, T) -> T + Sync,
    ) -> Result<Vec<T>, E> {
        Phases::new(self).try_scan(data, value, combine)
    }

    /// As [`fold`](Self::fold), and stops at an error.
    ///
    /// ```
    /// let count = |bins: &mut [u32; 2], &key: &usize| bins.get_mut(key).map(|bin| *bin += 1).ok_or(key);
    /// let merge = |a: [u32; 2], b: [u32; 2]| [a[0] + b[0], a[1] + b[1]];
    /// assert_eq!(phasetree::Runtime::global().try_fold(&[0, 1, 7, 9], || [0; 2], count, merge), Err(7));
    /// ```
    ///
    /// # Errors
    /// That of the lowest item that fails.
    #[inline]
    #[track_caller]
    pub fn try_fold<D: IntoItems, A: Send, E: Send>(
        &self,
        data: D,
        start: impl Fn() -> A + Sync,
        add: impl Fn(&mut A, D::Item) -> Result<(), E> + Sync,
        merge: impl Fn(A, A) -> A + Sync,
    ) -> Result<A, E> {
        Phases::new(self).try_fold(data, start, add, merge)
    }
}
