//! The exact plans for small machines that are described by hand.

use phasetree::plan::Node;
use phasetree::topology::{Level, Topology};
use phasetree::{Builder, Placement, Runtime};

use crate::rules::planned_cpus;

/// Two packages, each one NUMA node of two L3 caches of six cores.
fn server() -> Builder {
    let caches = (0..4).map(|cache| (Level::L3, 6 * cache..6 * cache + 6));
    let packages =
        [Level::Package, Level::Numa].into_iter().flat_map(|level| [(level, 0..12), (level, 12..24)]);
    Builder::default()
        .topology(Topology::from_domains((0..24).map(|cpu| (cpu, 0)), caches.chain(packages)).unwrap())
}

/// The tree in brackets, such as `((0 1) 2)`.
fn shape(builder: Builder) -> String {
    fn text(node: &Node) -> String {
        match node.children() {
            [] => node.workers().start.to_string(),
            children => format!("({})", Vec::from_iter(children.iter().map(text)).join(" ")),
        }
    }
    text(builder.preview().unwrap().plan().tree())
}

#[test]
fn compact_fills_a_cache_and_spread_takes_from_each() {
    assert_eq!(planned_cpus(server().threads(8)), [0, 1, 2, 3, 4, 5, 6, 7]);
    let spread = || server().placement(Placement::Spread);
    assert_eq!(planned_cpus(spread().threads(2)), [0, 12]);
    assert_eq!(planned_cpus(spread().threads(6)), [0, 1, 6, 12, 13, 18]);
}

#[test]
fn compact_passes_over_a_cache_or_package_that_is_too_small() {
    assert_eq!(planned_cpus(server().cpus(3..24).threads(4)), [6, 7, 8, 9]);
    assert_eq!(planned_cpus(server().cpus(3..24).threads(10)), Vec::from_iter(12..22));
}

#[test]
fn the_caller_gets_the_fastest_core() {
    let machine =
        Topology::from_domains([(0, 1), (1, 1), (2, 1), (3, 0)], [(Level::L2, 0..2), (Level::L2, 2..4)]);
    assert_eq!(planned_cpus(Builder::default().topology(machine.unwrap())), [3, 2, 0, 1]);
}

#[test]
fn a_levels_fan_out_shapes_that_level_alone() {
    let builder = || server().threads(12).fan_out(6);
    assert_eq!(shape(builder()), "((0 1 2 3 4 5) (6 7 8 9 10 11))");
    assert_eq!(shape(builder().fan_out_at(Level::L3, 3)), "(((0 1 2) (3 4 5)) ((6 7 8) (9 10 11)))");
    assert_eq!(shape(builder().fan_out_at(Level::Package, 2)), shape(builder()));
}

#[test]
fn a_node_that_is_two_levels_obeys_a_fan_out_for_either() {
    let machine =
        Topology::from_domains((0..4).map(|cpu| (cpu, 0)), [(Level::L3, 0..4), (Level::Package, 0..4)]);
    let builder = Builder::default().topology(machine.unwrap());
    for level in [Level::L3, Level::Package] {
        assert_eq!(shape(builder.clone().fan_out_at(level, 2)), "((0 1) (2 3))");
    }
}

#[test]
fn a_level_with_nodes_of_its_own_steers_only_those() {
    let clusters = [0, 3, 6].map(|first| (Level::Group, first..first + 3));
    let domains = clusters.into_iter().chain([(Level::Group, 0..9), (Level::Package, 0..9)]);
    let builder =
        Builder::default().topology(Topology::from_domains((0..9).map(|cpu| (cpu, 0)), domains).unwrap());
    assert_eq!(shape(builder.fan_out_at(Level::Group, 2)), "(((0 1) 2) ((3 4) 5) ((6 7) 8))");
}

#[test]
fn surplus_workers_share_cpus_evenly_under_the_fan_out() {
    let builder = Builder::default().topology(Topology::flat(2)).threads(7).fan_out(3);
    assert_eq!(planned_cpus(builder.clone()), [0, 0, 0, 0, 1, 1, 1]);
    assert_eq!(shape(builder), "(((0 1) (2 3)) (4 5 6))");
}

#[test]
fn a_bad_setting_is_an_error_that_says_so() {
    for (builder, message) in [
        (Runtime::builder().threads(0), "threads: must be at least 1, found 0"),
        (Runtime::builder().threads(usize::MAX), "threads: must be at most 32768"),
        (Runtime::builder().fan_out(1), "fan-out: must be at least 2, found 1"),
        (Runtime::builder().fan_out_at(Level::L3, 0), "fan-out: must be at least 2, found 0"),
        (Runtime::builder().cpus([]), "cpus: the list is empty"),
        (Runtime::builder().thread_name("a\0"), "thread name: must not hold a zero byte"),
        (server().cpus(0..), "cpus: CPU 24 does not exist, is offline or is not allowed; choose from 0-23"),
    ] {
        let problem = builder.build().unwrap_err().to_string();
        assert!(problem.starts_with(message), "{problem}");
    }
    assert!(Builder::default().set("fanout", "2").unwrap_err().to_string().contains("use one of threads"));
    assert_eq!(shape(server().threads(3).fan_out(usize::MAX)), "(0 1 2)");
}

#[test]
fn a_bad_description_is_an_error_that_says_so() {
    let problem = |cpus: &[usize], domains: &[&[usize]]| {
        let domains = domains.iter().map(|cpus| (Level::L3, cpus.to_vec()));
        Topology::from_domains(cpus.iter().map(|&cpu| (cpu, 0)), domains).unwrap_err().to_string()
    };
    assert!(problem(&[], &[]).contains("at least one CPU"));
    assert!(problem(&[1, 1], &[]).contains("CPU 1 is given twice"));
    assert!(problem(&[0, 1], &[&[1, 2]]).contains("CPU 2 is in a domain"));
    assert!(
        problem(&[0, 1, 2], &[&[0, 1], &[1, 2]])
            .ends_with("the l3 of CPUs 1-2 does not nest with the others")
    );
}
