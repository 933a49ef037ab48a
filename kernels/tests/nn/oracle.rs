//! Agreement with ONNX Runtime and NumPy, on the cases that `oracle.py` writes.

use std::process::Command;
use std::{env, fs};

use phasetree_kernels::VectorPath;
use phasetree_kernels::nn::{Network, Tensor};
use phasetree_testkit::watchdog;

use crate::samples::{assert_close, forward, runtime};

#[test]
#[ignore = "needs Python with onnx and onnxruntime"]
fn every_layer_agrees_with_onnx_runtime() {
    let folder = tempfile::tempdir().unwrap();
    let python = |action: &str| {
        let mut command = Command::new(env::var("PHASETREE_PYTHON").unwrap_or("python3".into()));
        let status = command.args(["-c", include_str!("oracle.py"), action]).arg(folder.path()).status();
        assert!(status.expect("Python starts").success());
    };
    python("write");
    watchdog(|| {
        let runtime = runtime(3);
        let cases: Vec<_> = fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path()).collect();
        assert!(cases.len() > 100);
        for case in cases {
            let network = Network::load(case.join("model.onnx")).unwrap();
            let [x, y] = ["x.npy", "y.npy"].map(|name| Tensor::load(case.join(name)).unwrap());
            for path in VectorPath::available() {
                let found = forward(&network, &runtime, path, x.values());
                assert_close(&found, y.values(), 1e-4, &format!("{}, {path}", case.display()));
            }
            network.run(&runtime, &x).unwrap().save(case.join("ours.npy")).unwrap();
        }
    });
    python("check");
}
