//! Feeds the parser named by `PHASETREE_FUZZ_PARSER`. Any error is fine; a panic, a hang or an outsize
//! allocation is a finding.

#![no_main]
// The source that `quota` includes has unit tests, which build only in their own crate.
#![cfg(not(test))]

mod quota;

use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs};

use phasetree::Runtime;
use phasetree::topology::Topology;
use phasetree_kernels::nbody::Bodies;
use phasetree_kernels::nn::{Array, Arrays, Dataset, Network};
use phasetree_kernels::particles::{ReadOptions, System};

static PARSER: LazyLock<String> =
    LazyLock::new(|| env::var("PHASETREE_FUZZ_PARSER").expect("set by scripts/fuzz"));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| match PARSER.as_str() {
    "xyz" | "lammps" => drop(System::parse(
        bytes,
        &ReadOptions::default().with_box(bytes.len().is_multiple_of(4).then_some([9.0; 3]))
    )),
    "bodies" => drop(Bodies::parse(bytes)),
    "onnx" => drop(Network::from_onnx(bytes)),
    "safetensors" => drop(Network::from_safetensors(bytes)),
    "npy" => drop(Array::from_npy(bytes)),
    "npz" => drop(Arrays::from_npz(bytes)),
    "idx" => {
        let (labels, images) = bytes.split_at(bytes.len().min(10));
        drop(Dataset::from_idx(images, labels));
    }
    "profile" => in_folder(|folder| {
        fs::write(folder.join("profile.toml"), bytes).expect("the folder is writable");
        drop(Runtime::builder().profile(Some(folder.join("profile.toml"))).preview());
    }),
    "cgroup" => quota::feed(&String::from_utf8_lossy(bytes)),
    "sysfs" => in_folder(|folder| sysfs(folder, bytes)),
    other => panic!("there is no parser called {other}"),
});

fn in_folder(run: impl FnOnce(&Path)) {
    run(tempfile::tempdir().expect("there is a temporary folder").path());
}

/// Each line is the text of one file of a machine with three CPUs.
fn sysfs(folder: &Path, bytes: &[u8]) {
    let of_cpu = [
        "topology/thread_siblings",
        "topology/package_cpus_list",
        "cache/index0/level",
        "cache/index0/shared_cpu_list",
        "cpu_capacity",
    ];
    let of_cpus = (0..3).flat_map(|cpu| of_cpu.map(|name| format!("cpu/cpu{cpu}/{name}")));
    let names = ["cpu/online", "node/node0/cpumap", "node/node1/cpulist"]
        .map(String::from)
        .into_iter()
        .chain(of_cpus);
    for (name, text) in names.zip(bytes.split(|&byte| byte == b'\n')) {
        let path = folder.join("devices/system").join(name);
        fs::create_dir_all(path.parent().expect("it is in a folder"))
            .and_then(|()| fs::write(path, text))
            .expect("the folder is writable");
    }
    if let Ok(topology) = Topology::from_sysfs(folder) {
        drop(Runtime::builder().topology(topology).threads(3).profile(None).preview());
    }
}
