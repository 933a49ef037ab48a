//! Plans for random, irregular machines.

use std::collections::BTreeMap;

use phasetree::topology::{Level, Topology};
use phasetree::{Placement, Release};
use proptest::prelude::*;
use proptest::test_runner::TestRng;

use crate::rules::{Case, Facts, run_phases};

/// A machine of `size` CPUs with scattered numbers, uneven domains, missing levels and several classes.
pub fn machine(size: usize, rng: &mut TestRng) -> Facts {
    let mut cpus = Vec::from_iter(0..size + size / 4 + 1);
    (1..cpus.len()).for_each(|index| cpus.swap(index, rng.random_range(0..=index)));
    let mut levels = [Level::Group, Level::Package, Level::Numa, Level::Die, Level::L3, Level::L2];
    // Sometimes an L3 cache spans NUMA nodes.
    levels.swap(2, if rng.random() { 2 } else { 4 });
    let mut facts = Facts { classes: BTreeMap::new(), domains: Vec::new() };
    divide(&cpus[..size], &levels, &mut facts, rng);
    facts
}

fn divide(mut cpus: &[usize], levels: &[Level], facts: &mut Facts, rng: &mut TestRng) {
    let largest = if levels.is_empty() { 4 } else { 1 + 2 * cpus.len() / rng.random_range(1..8) };
    while !cpus.is_empty() {
        let part = cpus.split_off(..rng.random_range(1..=largest).min(cpus.len())).unwrap();
        if rng.random_range(0..5) > 0 {
            facts.domains.push((levels.first().copied().unwrap_or(Level::Core), part.to_vec()));
        }
        match levels {
            [_, inner @ ..] => divide(part, inner, facts, rng),
            [] => {
                let class = rng.random_range(0..3);
                facts.classes.extend(part.iter().map(|&cpu| (cpu, class)));
            }
        }
    }
}

fn topology(facts: &Facts) -> Topology {
    Topology::from_domains(facts.classes.clone(), facts.domains.clone()).unwrap()
}

fn machine_and_case(sizes: impl Strategy<Value = usize>) -> impl Strategy<Value = (Facts, Case)> {
    sizes.prop_perturb(|size, mut rng| {
        let facts = machine(size, &mut rng);
        let some = facts.classes.keys().enumerate().filter(|(index, _)| *index == 0 || rng.random());
        let some = some.map(|(_, &cpu)| cpu).collect();
        let case = Case {
            workers: rng.random_range(1..=size + size / 4 + 1),
            fan_out: rng.random_bool(0.8).then(|| rng.random_range(2..10)),
            placement: if rng.random() { Placement::Compact } else { Placement::Spread },
            smt: rng.random_bool(0.8),
            cpus: rng.random_bool(0.3).then_some(some),
        };
        (facts, case)
    })
}

proptest! {
    #![proptest_config(crate::seeded(1000))]

    #[test]
    fn plans_for_small_machines_obey_the_rules((facts, case) in machine_and_case(1..80_usize)) {
        facts.check(&topology(&facts), &case);
    }
}

proptest! {
    #![proptest_config(crate::seeded(24))]

    #[test]
    fn plans_for_up_to_4096_cpus_obey_the_rules(
        (facts, case) in machine_and_case(prop_oneof![80..4096_usize, Just(4096)]),
    ) {
        facts.check(&topology(&facts), &case);
    }

    #[test]
    fn phases_run_on_irregular_trees((facts, _) in machine_and_case(1..40_usize), relayed: bool) {
        run_phases(&topology(&facts), if relayed { Release::Tree } else { Release::Flag });
    }
}
