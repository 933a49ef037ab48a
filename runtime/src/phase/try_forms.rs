//! The phases that can fail as methods of [`Runtime`], with their documentation.

use super::{Outcome, Phases, Runtime, Split, Tile};

/// # Phases that can fail
///
/// Each returns the error of the lowest tile that fails, whatever the schedule. All lower tiles have then run. A
/// worker starts no higher tile once it has seen the failure, but some may have run before. For a run over a state
/// there is [`Over::try_step`](crate::Over::try_step).
impl Runtime {
    /// As [`phase`](Self::phase), and stops at an error.
    ///
    /// ```
    /// let mut values = [4.0, -1.0, 9.0, -2.0];
    /// let result = phasetree::Runtime::global().try_phase(&mut values, |tile, values| {
    ///     for (i, value) in tile.range().zip(values) {
    ///         if *value < 0.0 {
    ///             return Err(format!("value {i} is negative"));
    ///         }
    ///         *value = f64::sqrt(*value);
    ///     }
    ///     Ok(())
    /// });
    /// assert_eq!((result.unwrap_err().as_str(), values[0]), ("value 1 is negative", 2.0));
    /// ```
    ///
    /// # Errors
    /// That of the lowest tile that fails.
    #[inline]
    #[track_caller]
    pub fn try_phase<D: Split, E: Send>(
        &self,
        data: D,
        step: impl Fn(Tile, D::Part) -> Result<(), E> + Sync,
    ) -> Result<(), E> {
        Phases::new(self).try_phase(data, step)
    }

    /// As [`phase_reduce`](Self::phase_reduce), and stops at an error.
    ///
    /// ```
    /// let add_up = |_, words: &[&str]| words.iter().map(|word| word.parse::<u32>()).sum::<Result<u32, _>>();
    /// assert_eq!(phasetree::Runtime::global().try_phase_reduce(&["3", "5"], add_up, |a, b| a + b)?, 8);
    /// # Ok::<(), std::num::ParseIntError>(())
    /// ```
    ///
    /// # Errors
    /// That of the lowest tile that fails.
    #[inline]
    #[track_caller]
    pub fn try_phase_reduce<D: Split, R: Send, E: Send>(
        &self,
        data: D,
        step: impl Fn(Tile, D::Part) -> Result<R, E> + Sync,
        combine: impl FnMut(R, R) -> R,
    ) -> Result<R, E> {
        Phases::new(self).try_phase_reduce(data, step, combine)
    }

    /// As [`phase_par_reduce`](Self::phase_par_reduce), and stops at an error.
    ///
    /// ```
    /// let decode = |_, bytes: &[u8]| String::from_utf8(bytes.to_vec());
    /// assert!(phasetree::Runtime::global().try_phase_par_reduce(b"ab\xff", decode, |a, b| a + &b).is_err());
    /// ```
    ///
    /// # Errors
    /// That of the lowest tile that fails.
    #[inline]
    #[track_caller]
    pub fn try_phase_par_reduce<D: Split, R: Send, E: Send>(
        &self,
        data: D,
        step: impl Fn(Tile, D::Part) -> Result<R, E> + Sync,
        combine: impl Fn(R, R) -> R + Sync,
    ) -> Result<R, E> {
        Phases::new(self).try_phase_par_reduce(data, step, combine)
    }

    /// As [`run_phases`](Self::run_phases), and stops at an error.
    ///
    /// ```
    /// let step = |tile: phasetree::Tile| if tile.phase() < 3 { Ok(()) } else { Err((tile.phase(), tile.index())) };
    /// assert_eq!(phasetree::Runtime::global().try_run_phases(100, step), Err((3, 0)));
    /// ```
    ///
    /// # Errors
    /// That of the lowest tile that fails, in the first phase in which one does.
    #[inline]
    pub fn try_run_phases<E: Send>(
        &self,
        phases: usize,
        step: impl Fn(Tile) -> Result<(), E> + Sync,
    ) -> Result<Outcome, E> {
        Phases::new(self).try_run_phases(phases, step)
    }
}
