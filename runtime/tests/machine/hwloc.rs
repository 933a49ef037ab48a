//! Real machines from hwloc's XML.

use std::fs;

use phasetree::Builder;
use phasetree::topology::{Level, Topology};
use phasetree::tune::{Shape, predict};
use phasetree_testkit::reference;

use crate::rules::{check_and_run, counts, listed_counts, planned_cpus};

fn machine(name: &str) -> Option<Topology> {
    Some(Topology::from_xml(reference(format!("topologies/{name}.xml"))?).unwrap())
}

#[test]
fn real_machines_have_the_listed_counts_and_their_plans_obey_the_rules() {
    let Some(folder) = reference("topologies") else { return };
    let listed = listed_counts(&folder);
    assert_eq!(listed.len(), 18);
    for (file, mut expected) in listed {
        match file.file_stem().unwrap().to_str().unwrap() {
            // It allows two of its eight packages.
            "xeon-8s-irregular-groups" => expected = [2, 2, 2, 16, 16],
            // Nodes that have only memory are no domain of CPUs.
            "knl-7250-snc4-flat" => expected[1] = 4,
            "opteron-865-cpuset" => expected[1] = 3,
            _ => {}
        }
        let machine = Topology::from_xml(&file).unwrap();
        assert_eq!((counts(&machine), machine.warnings()), (expected, &[][..]), "{}", file.display());
        check_and_run(&machine);
    }
}

#[test]
fn caches_have_their_sizes() {
    let machine = Topology::from_synthetic("l3:2(size=8388608) l2:2(size=524288) core:1 pu:2").unwrap();
    assert_eq!(
        [Level::L2, Level::L3].map(|level| machine.cache_size(level, 7)),
        [Some(512 << 10), Some(8 << 20)]
    );
}

#[test]
fn classes_follow_the_design_of_a_core_and_not_its_binning() {
    for (name, sizes) in [
        ("arm-grace-gh200", &[72][..]),
        ("apple-m2", &[8]),
        ("arm-dimensity9300-biglittle", &[1, 3, 4]),
        ("intel-225u-hybrid-3kinds", &[4, 8, 2]),
        ("intel-i7-1370p-hybrid", &[12, 8]),
        ("ryzen-hx370-hybrid", &[8, 16]),
    ] {
        let Some(machine) = machine(name) else { return };
        let size =
            |class| machine.cpus().into_iter().filter(|&cpu| machine.class(cpu) == Some(class)).count();
        assert_eq!(Vec::from_iter((0..).map(size).take_while(|&size| size > 0)), sizes, "{name}");
    }
}

#[test]
fn small_pools_get_the_cpus_that_an_expert_would_pick() {
    for (name, cpus) in [
        ("arm-grace-gh200", &[0, 1, 2, 3][..]),
        ("arm-dimensity9300-biglittle", &[7, 4, 5]),
        ("intel-225u-hybrid-3kinds", &[0, 2, 4, 5, 6, 7]),
        ("xeon-6230-2s-snc-memcache", &[0, 4, 8, 12]),
    ] {
        let Some(machine) = machine(name) else { return };
        assert_eq!(planned_cpus(Builder::default().topology(machine).threads(cpus.len())), cpus, "{name}");
    }
}

#[test]
fn the_default_fan_out_is_near_the_models_best_on_every_real_machine() {
    let Some(folder) = reference("topologies") else { return };
    for (file, _) in listed_counts(&folder) {
        let ranking = predict(&Builder::default().topology(Topology::from_xml(&file).unwrap())).unwrap();
        let planned = ranking.iter().find(|found| found.is_planned()).unwrap();
        let best = ranking
            .iter()
            .find(|found| (found.shape(), found.release()) == (Shape::Mirrored, planned.release()));
        assert!(planned.nanos() <= 1.12 * best.unwrap().nanos(), "{}: {planned:?} {best:?}", file.display());
    }
}

#[test]
fn the_books_predictions_are_the_models() {
    let page = concat!(env!("CARGO_MANIFEST_DIR"), "/../book/src/tuning.md");
    for name in ["epyc-9654-2s-genoa", "xeon-e5-4640-24s-384pu", "knl-7250-snc4-flat", "arm-kunpeng920-2s"] {
        let Some(machine) = machine(name) else { return };
        let ranking = predict(&Builder::default().topology(machine.clone())).unwrap();
        let best = |shape| ranking.iter().find(|found| found.shape() == shape).unwrap();
        let worst_blind = ranking.iter().rfind(|found| found.shape() == Shape::Blind).unwrap();
        let planned = ranking.iter().find(|found| found.is_planned()).unwrap();
        let [central, low, high, planned, mirrored] =
            [best(Shape::Central), best(Shape::Blind), worst_blind, planned, best(Shape::Mirrored)]
                .map(|found| format!("{:.1}", found.nanos() / 1e3));
        let row =
            format!("| {} | {central} | {low} to {high} | {planned} | {mirrored} |", machine.cpus().len());
        assert!(fs::read_to_string(page).unwrap().contains(&row), "{name}: {row}");
    }
}

#[test]
fn a_synthetic_machine_has_its_levels_and_a_bad_one_is_an_error() {
    let machine = Topology::from_synthetic("package:2 l3:4(size=32MB) core:3 pu:2").unwrap();
    assert_eq!(counts(&machine), [2, 1, 8, 24, 48]);
    // The one NUMA node spans both packages, and does not name the top.
    assert_eq!(Builder::default().topology(machine).preview().unwrap().plan().tree().level(), Level::Machine);
    for (text, fault) in
        [("", "rejects"), ("core:0 pu:1", "rejects"), ("cow:2", "rejects"), ("core:99999 pu:9", "more than")]
    {
        assert!(Topology::from_synthetic(text).unwrap_err().to_string().contains(fault), "{text}");
    }
}

#[test]
fn a_bad_xml_file_is_an_error_that_names_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("machine.xml");
    assert!(Topology::from_xml(&path).unwrap_err().to_string().contains("machine.xml: No such file"));
    for (text, fault) in [
        ("\n", "the file is empty"),
        ("<html></html>", "no <topology> element"),
        ("<topology version=\"2.0\">\n<object", "cut short at line 2"),
        ("<topology version=\"2.0\"><cow/></topology>", "malformed or inconsistent"),
        (
            "\n<topology>\n<object nodeset=\"0x1\"/></topology>",
            "line 3: an <object> lacks `complete_nodeset`",
        ),
        ("<topology version=\"9.0\"></topology>", "format 9.0 is newer"),
    ] {
        fs::write(&path, text).unwrap();
        let problem = Topology::from_xml(&path).unwrap_err().to_string();
        assert!(problem.contains("machine.xml") && problem.contains(fault), "{problem}");
    }
}

#[test]
fn xml_saved_on_windows_reads_the_same() {
    let Some(original) = reference("topologies/intel-225u-hybrid-3kinds.xml") else { return };
    let text = format!("\u{feff}{}", fs::read_to_string(&original).unwrap().replace('\n', "\r\n"));
    let file = tempfile::NamedTempFile::new().unwrap();
    for bytes in [text.clone().into_bytes(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        fs::write(&file, bytes).unwrap();
        assert_eq!(Topology::from_xml(&file).unwrap(), Topology::from_xml(&original).unwrap());
    }
}

fn assert_alike(ours: &Topology, hwlocs: &Topology) {
    for level in [Level::Cpu, Level::Core, Level::L2, Level::L3, Level::Numa, Level::Package] {
        assert_eq!(ours.domains(level), hwlocs.domains(level), "{level} of {ours}");
    }
    assert!(ours.cpus().into_iter().all(|cpu| ours.class(cpu) == hwlocs.class(cpu)), "classes of {ours}");
    for workers in 1..=ours.cpus().len() {
        let preview =
            |machine: &Topology| Builder::default().topology(machine.clone()).threads(workers).preview();
        assert_eq!(preview(ours).unwrap().plan(), preview(hwlocs).unwrap().plan(), "{workers} on {ours}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn both_readers_agree_on_this_machine() {
    let from_sysfs = Topology::from_sysfs("/sys").unwrap();
    if from_sysfs.warnings().is_empty() {
        assert_eq!(counts(&from_sysfs), counts(&Topology::detect()));
    }
}

mod oracle {
    use std::process::Command;

    use super::*;

    #[test]
    #[ignore = "needs lstopo-no-graphics"]
    fn the_sysfs_reader_gives_hwlocs_domains_classes_and_plans() {
        let Some(folder) = reference("sysfs") else { return };
        for (archive, _) in listed_counts(&folder) {
            let root = crate::sysfs::unpack(&archive);
            let xml = root.path().join("machine.xml");
            let mut lstopo = Command::new("lstopo-no-graphics");
            lstopo
                .env("HWLOC_FSROOT", root.path())
                .env("HWLOC_COMPONENTS", "linux,stop")
                .arg("--no-io")
                .arg(&xml);
            assert!(lstopo.output().unwrap().status.success());
            assert_alike(&Topology::from_sysfs(root.path()).unwrap(), &Topology::from_xml(xml).unwrap());
        }
    }
}
