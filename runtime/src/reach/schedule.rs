//! Items and levels cut into tasks: hexagonal tiling, with a skewed wavefront inside each task.
//!
//! The items are cut into *units*, and the units into *columns*. The edges between columns zigzag by one reach a
//! level, and turn after every *round* of levels. So a column grows for one round and shrinks for the next, while
//! its neighbours do the opposite. Those two rounds of one column are a *task*. With rounds of three levels:
//!
//! ```text
//! level 5   2 2 2 2 2 2 1 1 1 2 2 2 2 2 2 2 1 1 1 1
//!       4   2 2 2 2 2 1 1 1 1 1 2 2 2 2 2 1 1 1 1 1
//!       3   2 2 2 2 1 1 1 1 1 1 1 2 2 2 1 1 1 1 1 1
//!       2   0 0 0 0 1 1 1 1 1 1 1 0 0 0 1 1 1 1 1 1
//!       1   0 0 0 0 0 1 1 1 1 1 0 0 0 0 0 1 1 1 1 1
//!       0   0 0 0 0 0 0 1 1 1 0 0 0 0 0 0 0 1 1 1 1     the task number of each unit, in four columns
//! column    0           1     2             3
//! ```
//!
//! Task `t` covers rounds `t - 1` and `t`, and even columns have the even tasks. It needs only task `t - 1` of the
//! two neighbouring columns, provided that no column is ever narrower than the reach. No work is done twice.
//!
//! A task that does not fit in cache is walked in *strips*, each through all the task's levels, and each level one
//! reach behind the last. A grid of large planes has its columns cut across the planes, between rows, and each
//! plane is a strip (wavefront diamond tiling).

use std::ops::Range;

/// How a task is walked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Walk {
    /// One level after another.
    Levels,
    /// In strips of this many units.
    Strips(usize),
    /// Plane by plane. The units are the rows of one plane, and those of later planes count on.
    Planes(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Schedule {
    pub(crate) units: usize,
    /// In units, and in planes if the walk is by planes.
    pub(crate) reach: usize,
    pub(crate) periodic: bool,
    /// Even, or 1 if the edges are not periodic.
    pub(crate) columns: usize,
    /// The levels in a round.
    pub(crate) round: usize,
    pub(crate) levels: usize,
    pub(crate) walk: Walk,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Task {
    pub(crate) column: usize,
    pub(crate) number: usize,
}

/// The units of one task at each of its levels. They count from `-units`, so that a periodic edge may zigzag.
struct Outline {
    /// Where the task is widest, at the levels `turn - 1` and `turn`.
    widest: Range<usize>,
    /// How far each end moves in a level.
    slopes: [usize; 2],
    turn: usize,
}

impl Outline {
    #[inline]
    fn at(&self, level: usize) -> Range<usize> {
        let distance = if level < self.turn { self.turn - 1 - level } else { level - self.turn };
        self.widest.start + distance * self.slopes[0]..self.widest.end - distance * self.slopes[1]
    }
}

impl Schedule {
    /// Whether the tasks obey the rule of reach. The safety of a run rests on this.
    pub(crate) fn is_valid(&self) -> bool {
        let is_alone = self.columns == 1 && !self.periodic;
        let is_paired = self.columns > 0 && self.columns.is_multiple_of(2);
        let is_wide_enough = || self.units / self.columns >= self.round.saturating_mul(self.reach).max(1);
        let can_count = self.units < usize::MAX / 8 && self.walk != Walk::Strips(0);
        self.round > 0 && can_count && (is_alone || is_paired && is_wide_enough())
    }

    /// The number of the last task. A column's tasks have the parity of the column.
    pub(crate) fn last_task(&self) -> usize {
        self.levels.div_ceil(self.round)
    }

    /// The columns whose previous task this column's task needs.
    #[inline]
    pub(crate) fn neighbours(&self, column: usize) -> impl Iterator<Item = usize> + use<> {
        let last = self.columns - 1;
        let before = column.checked_sub(1).or(self.periodic.then_some(last));
        let after = if column < last { Some(column + 1) } else { self.periodic.then_some(0) };
        before.into_iter().chain(after)
    }

    fn outline(&self, task: Task) -> Outline {
        let swing = (self.round - 1) * self.reach;
        let is_fixed = |edge: usize| !self.periodic && (edge == 0 || edge == self.columns);
        let (width, spare) = (self.units / self.columns, self.units % self.columns);
        let middle = |edge: usize| self.units + edge * width + edge * spare / self.columns;
        let (left, right) = (task.column, task.column + 1);
        let start = if is_fixed(left) { middle(left) } else { middle(left) - swing / 2 };
        let end = if is_fixed(right) { middle(right) } else { middle(right) - swing / 2 + swing };
        let slopes = [left, right].map(|edge| if is_fixed(edge) { 0 } else { self.reach });
        Outline { widest: start..end, slopes, turn: task.number * self.round }
    }

    /// Calls `visit` with each level of `task` and its units, in an order that obeys the rule of reach.
    #[inline]
    pub(crate) fn walk(&self, task: Task, mut visit: impl FnMut(usize, Range<usize>)) {
        let outline = self.outline(task);
        let levels = outline.turn.saturating_sub(self.round)..(outline.turn + self.round).min(self.levels);
        let (units, reach) = (self.units, self.reach);
        let mut visit_wrapped = |level, first: usize, range: Range<usize>| {
            if units <= range.start && range.start < range.end && range.end <= 2 * units {
                return visit(level, first + range.start - units..first + range.end - units);
            }
            for lap in 0..3 {
                let (start, end) = (range.start.max(lap * units), range.end.min((lap + 1) * units));
                if start < end {
                    visit(level, first + start - lap * units..first + end - lap * units);
                }
            }
        };
        match self.walk {
            Walk::Levels => levels.for_each(|level| visit_wrapped(level, 0, outline.at(level))),
            Walk::Strips(strip) => {
                for front in (outline.widest.start..outline.widest.end + levels.len() * reach).step_by(strip)
                {
                    for (behind, level) in levels.clone().enumerate() {
                        let (own, lag) = (outline.at(level), behind * reach);
                        let strip = front.saturating_sub(lag)..(front + strip).saturating_sub(lag);
                        visit_wrapped(level, 0, own.start.max(strip.start)..own.end.min(strip.end));
                    }
                }
            }
            Walk::Planes(planes) => {
                // Around a ring, each level starts one reach later than the last, and so lags by two.
                let shift = if self.periodic { reach } else { 0 };
                for front in 0..planes + levels.len() * (reach + shift) {
                    for (behind, level) in levels.clone().enumerate() {
                        let Some(done) = front.checked_sub(behind * (reach + shift)) else { break };
                        if done < planes {
                            let plane = if self.periodic { (done + behind * shift) % planes } else { done };
                            visit_wrapped(level, plane * units, outline.at(level));
                        }
                    }
                }
            }
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Runs the tasks in an order that `picks` decides, and checks the rule of reach at each visit.
    fn check(schedule: Schedule, picks: &[usize]) {
        let Schedule { units, reach, periodic, columns, levels, .. } = schedule;
        let planes = if let Walk::Planes(planes) = schedule.walk { planes } else { 1 };
        let near = |a: usize, b: usize, len: usize| {
            a.abs_diff(b) <= reach || periodic && len - a.abs_diff(b) <= reach
        };
        let mut finished = vec![0; planes * units];
        let mut next: Vec<usize> = (0..columns).map(|column| column % 2).collect();
        for pick in picks.iter().cycle() {
            let is_ready = |&column: &usize| {
                next[column] <= schedule.last_task()
                    && schedule.neighbours(column).all(|other| next[other] > next[column])
            };
            let ready: Vec<usize> = (0..columns).filter(is_ready).collect();
            let Some(&column) = ready.get(pick % ready.len().max(1)) else { break };
            schedule.walk(Task { column, number: next[column] }, |level, range| {
                for unit in range {
                    assert_eq!(finished[unit], level);
                    for (other, &done) in finished.iter().enumerate() {
                        if near(unit % units, other % units, units)
                            && near(unit / units, other / units, planes)
                        {
                            assert!(done == level || done == level + 1, "unit {unit} at level {level}");
                        }
                    }
                    finished[unit] += 1;
                }
            });
            next[column] += 2;
        }
        assert!(finished.iter().all(|&done| done == levels));
    }

    proptest! {
        #![proptest_config(crate::seeded(400))]

        #[test]
        fn every_order_of_ready_tasks_obeys_the_rule_of_reach(
            (pairs, spare, reach, round, levels) in (0..4_usize, 0..9_usize, 0..3_usize, 1..5_usize, 0..14_usize),
            periodic: bool,
            walk in prop_oneof![Just(Walk::Levels), (1..5_usize).prop_map(Walk::Strips), (1..7_usize).prop_map(Walk::Planes)],
            picks in prop::collection::vec(0..8_usize, 1..9),
        ) {
            let columns = (2 * pairs).max(1 + usize::from(periodic));
            let units = columns * (round * reach).max(1) + spare;
            let schedule = Schedule { units, reach, periodic, columns, round, levels, walk };
            prop_assert!(schedule.is_valid());
            check(schedule, &picks);
        }
    }
}
