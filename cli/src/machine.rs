//! The options that say which machine to plan for, and which of its CPUs.

use std::path::PathBuf;

use anyhow::Result;
use phasetree::Builder;
use phasetree::topology::{Level, Topology};
use serde_json::{Value, json};

use crate::options::{Shared, setting, with};

/// Which machine to plan for, and which of its CPUs.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Machine")]
pub struct Machine {
    /// Use the machine in this hwloc XML file, from `lstopo machine.xml` (needs the feature hwloc)
    #[arg(long, value_name = "FILE", group = "other_machine")]
    pub xml: Option<PathBuf>,

    /// Use this hwloc synthetic machine, such as "package:2 l3:4 core:8 pu:2" (needs the feature hwloc)
    #[arg(long, value_name = "TEXT", group = "other_machine")]
    synthetic: Option<String>,

    /// Use the machine in this copy of Linux's /sys
    #[arg(long, value_name = "DIR", group = "other_machine")]
    sysfs: Option<PathBuf>,

    /// Choose from these CPUs, such as 0-3,8 [default: PHASETREE_CPUS, or the affinity mask]
    #[arg(long, value_name = "LIST", value_parser = setting("cpus"))]
    cpus: Option<String>,

    /// Whether to use more than one CPU of a core [default: PHASETREE_SMT, or on]
    #[arg(long, value_name = "on|off", value_parser = setting("smt"))]
    smt: Option<String>,

    /// Fill as few caches and packages as possible, or as many [default: PHASETREE_PLACEMENT, or compact]
    #[arg(long, value_name = "compact|spread", value_parser = setting("placement"))]
    placement: Option<String>,
}

impl Machine {
    /// Whether the machine is described, and not the one that the command runs on.
    pub fn is_described(&self) -> bool {
        self.xml.is_some() || self.synthetic.is_some() || self.sysfs.is_some()
    }

    /// A builder with these options and the shared ones set.
    pub fn builder(&self, shared: &Shared) -> Result<Builder> {
        let options = [("cpus", &self.cpus), ("smt", &self.smt), ("placement", &self.placement)];
        let builder =
            options.into_iter().fold(shared.builder(), |builder, (name, text)| with(builder, name, text));
        Ok(match self.topology()? {
            Some(topology) => builder.topology(topology),
            None => builder,
        })
    }

    fn topology(&self) -> Result<Option<Topology>> {
        Ok(match (&self.sysfs, &self.xml, &self.synthetic) {
            (None, None, None) => None,
            (Some(folder), ..) => Some(Topology::from_sysfs(folder)?),
            #[cfg(feature = "hwloc")]
            (_, Some(file), _) => Some(Topology::from_xml(file)?),
            #[cfg(feature = "hwloc")]
            (.., Some(description)) => Some(Topology::from_synthetic(description)?),
            #[cfg(not(feature = "hwloc"))]
            (_, xml, _) => anyhow::bail!(
                "{} needs the feature `hwloc`: install hwloc (on Debian: pkg-config libhwloc-dev libudev-dev) \
                 and build again with `--features hwloc`",
                if xml.is_some() { "--xml" } else { "--synthetic" }
            ),
        })
    }
}

/// The value of the JSON key `machine`.
pub fn json(machine: &Topology) -> Value {
    let count = |level| machine.domains(level).len();
    json!({
        "packages": count(Level::Package),
        "numa_nodes": count(Level::Numa),
        "l3_caches": count(Level::L3),
        "cores": count(Level::Core),
        "cpus": count(Level::Cpu),
    })
}
