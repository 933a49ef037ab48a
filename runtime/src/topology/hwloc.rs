//! The machine as hwloc describes it.

use std::path::Path;

use hwlocality::cpu::cpuset::CpuSet;
use hwlocality::cpu::kind::CpuKind;
use hwlocality::object::attributes::ObjectAttributes;
use hwlocality::object::types::ObjectType;
use hwlocality::topology::builder::{BuildFlags, TopologyBuilder};

use super::classes::{Rating, classes};
use super::{CacheSize, Cpu, Level, Topology, cpu_list, text};

/// hwloc takes seconds to build a synthetic machine beyond this, and no real one is larger.
const SYNTHETIC_LIMIT: u64 = 16_384;

/// This machine. CPUs outside the cpuset are included, as sysfs includes them, so both name it alike.
pub(super) fn detect() -> Result<Topology, String> {
    let builder = TopologyBuilder::new().with_flags(BuildFlags::INCLUDE_DISALLOWED);
    let machine = builder.map_err(|error| error.to_string())?.build().map_err(|error| error.to_string())?;
    if !machine.is_this_system() {
        return Err("an HWLOC_* variable points it at another machine".into());
    }
    convert(&machine)
}

pub(super) fn from_xml(path: &Path) -> Result<Topology, String> {
    let text = text::read(path).map_err(|error| error.to_string())?;
    let hint = "write one with `lstopo machine.xml`";
    if text.trim().is_empty() {
        return Err(format!("the file is empty; {hint}"));
    }
    let Some(start) = text.find("<topology") else {
        return Err(format!("not an hwloc XML file, as it has no <topology> element; {hint}"));
    };
    // The declaration may name an encoding that the text no longer has, so hwloc gets the element alone.
    let element = &text[start..];
    if !element.contains("</topology>") {
        return Err(format!(
            "the file is cut short at line {}: </topology> is missing",
            text.lines().count()
        ));
    }
    if let Some((offset, set)) = missing_set(element) {
        return Err(format!(
            "line {}: an <object> lacks `{set}`; {hint}",
            text[..=start + offset].lines().count()
        ));
    }
    let machine = TopologyBuilder::new().from_xml(element).ok().and_then(|builder| builder.build().ok());
    convert(&machine.ok_or_else(|| {
        let version = element.strip_prefix("<topology version=\"").and_then(|rest| rest.split('"').next());
        match version.filter(|version| !version.starts_with(['1', '2'])) {
            Some(version) => format!(
                "XML format {version} is newer than the installed hwloc; write it with \
                 `lstopo --export-xml-flags v2 machine.xml`"
            ),
            None => {
                "hwloc finds the XML malformed or inconsistent; HWLOC_XML_VERBOSE=1 makes it say where".into()
            }
        }
    })?)
}

/// The offset of an object that has a set but not its complete set, on which hwloc 2.9 crashes, and that set's name.
fn missing_set(xml: &str) -> Option<(usize, &'static str)> {
    xml.match_indices("<object").find_map(|(offset, _)| {
        let tag = xml[offset..].split('>').next()?;
        let has = |name| tag.split_whitespace().any(|attribute| attribute.split('=').next() == Some(name));
        let pairs = [("cpuset", "complete_cpuset"), ("nodeset", "complete_nodeset")];
        pairs
            .into_iter()
            .find(|&(set, complete)| has(set) && !has(complete))
            .map(|(_, complete)| (offset, complete))
    })
}

pub(super) fn from_synthetic(description: &str) -> Result<Topology, String> {
    // Attributes stand in brackets, and hold numbers that are not counts.
    let plain = description.split(['(', ')']).step_by(2).flat_map(str::split_whitespace);
    let counts = plain.filter_map(|word| word.rsplit(':').next()?.parse::<u64>().ok());
    if counts.fold(1, u64::saturating_mul) > SYNTHETIC_LIMIT {
        return Err(format!("it has more than {SYNTHETIC_LIMIT} CPUs"));
    }
    let machine =
        TopologyBuilder::new().from_synthetic(description).ok().and_then(|builder| builder.build().ok());
    convert(&machine.ok_or(
        "hwloc rejects it; list level:count from the outside in and end with pu, as in `package:2 l3:4 core:8 pu:2`",
    )?)
}

fn convert(machine: &hwlocality::Topology) -> Result<Topology, String> {
    let numbers = machine.objects_with_type(ObjectType::PU).filter_map(|pu| pu.os_index());
    let numbers = cpu_list::normalised(numbers.collect());
    if numbers.last().is_none_or(|&last| last >= cpu_list::CPU_LIMIT) {
        return Err("a machine needs at least one allowed CPU, with numbers below 65,536".into());
    }
    // A set may be infinite.
    let members = |set: &CpuSet| -> Vec<usize> {
        set.iter_set().map(usize::from).take_while(|cpu| Some(cpu) <= numbers.last()).collect()
    };
    let sets = machine
        .objects()
        .filter_map(|object| Some((level(object.object_type())?, members(&*object.cpuset()?))))
        .collect();

    let kinds: Vec<CpuKind<'_>> = machine.cpu_kinds().map(Iterator::collect).unwrap_or_default();
    let ratings: Vec<Rating> = kinds.iter().map(|kind| rating(kind, &kinds)).collect();
    let mut cpus: Vec<Cpu> = numbers.iter().map(|&number| Cpu { number, class: 0 }).collect();
    for (kind, class) in kinds.iter().zip(classes(&ratings)) {
        for place in members(&kind.cpuset).iter().filter_map(|cpu| numbers.binary_search(cpu).ok()) {
            cpus[place].class = class;
        }
    }
    let cache_sizes = machine.objects().filter_map(|object| {
        let ObjectAttributes::Cache(cache) = object.attributes()? else { return None };
        let bytes = usize::try_from(cache.size()?.get()).ok()?;
        Some(CacheSize { level: level(object.object_type())?, cpus: members(&*object.cpuset()?), bytes })
    });
    Ok(Topology::new("hwloc", &cpus, sets).with_cache_sizes(cache_sizes.collect()))
}

/// hwloc makes a kind of each distinct frequency, so its ranking counts only where it reflects the design.
fn rating(kind: &CpuKind<'_>, kinds: &[CpuKind<'_>]) -> Rating {
    let number = |name| info(kind, name)?.parse().ok();
    let (capacity, frequency) = (number("LinuxCapacity"), number("FrequencyMaxMHz"));
    let design = match info(kind, "CoreType") {
        Some(name) => {
            let alike = kinds.iter().filter(|other| info(other, "CoreType") == Some(name));
            alike.filter_map(|other| other.efficiency).max()
        }
        None if capacity.or(frequency).is_none() => kind.efficiency,
        None => None,
    };
    Rating { design: design.unwrap_or(0), capacity, frequency }
}

fn info<'a>(kind: &CpuKind<'a>, name: &str) -> Option<&'a str> {
    kind.infos.iter().find(|info| info.name().to_bytes() == name.as_bytes())?.value().to_str().ok()
}

fn level(object: ObjectType) -> Option<Level> {
    Some(match object {
        ObjectType::Core => Level::Core,
        ObjectType::L1Cache => Level::L1,
        ObjectType::L2Cache => Level::L2,
        ObjectType::L3Cache => Level::L3,
        ObjectType::L4Cache | ObjectType::L5Cache => Level::L4,
        ObjectType::NUMANode => Level::Numa,
        ObjectType::Die => Level::Die,
        ObjectType::Package => Level::Package,
        ObjectType::Group => Level::Group,
        _ => return None,
    })
}
