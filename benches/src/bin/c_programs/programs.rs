//! Compiles the C programs and runs them, perhaps beside busy processes.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

/// An installed phasetree, and a folder for what is built against it.
pub struct Workshop {
    pub prefix: PathBuf,
    pub folder: TempDir,
}

impl Workshop {
    pub fn new(prefix: &Path) -> Result<Self> {
        let is_installed = prefix.join("include/phasetree.h").exists();
        ensure!(is_installed, "phasetree is not in {0}; run capi/install {0}", prefix.display());
        Ok(Self { prefix: prefix.canonicalize()?, folder: TempDir::new()? })
    }

    /// Compiles one of this benchmark's files, or of `capi/examples`, for this processor.
    pub fn compile(&self, name: &str, source: &str, flags: &[&str]) -> Result<PathBuf> {
        let benches = Path::new(env!("CARGO_MANIFEST_DIR"));
        let (own, examples) =
            (benches.join("src/bin/c_programs").join(source), benches.join("../capi/examples"));
        let source = if own.exists() { own } else { examples.join(source) };
        let (output, prefix) = (self.folder.path().join(name), self.prefix.display());
        let mut compile = Command::new("cc");
        compile.args(["-O3", "-march=native", "-ffp-contract=off", "-o"]).args([&output, &source]);
        compile.arg("-I").arg(examples).arg(format!("-I{prefix}/include"));
        compile.args([format!("-L{prefix}/lib"), format!("-Wl,-rpath,{prefix}/lib")]).args(flags);
        ensure!(compile.status().context("cannot run cc")?.success(), "cannot compile {}", source.display());
        Ok(output)
    }
}

/// What a program prints.
pub fn output_of(program: &mut Command) -> Result<String> {
    let output = program.stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "{program:?} failed");
    Ok(String::from_utf8(output.stdout)?.trim().to_owned())
}

/// A process that keeps one CPU busy until this is dropped, or this process ends.
pub struct BusyProcess(Child);

impl BusyProcess {
    pub const ARGUMENT: &str = "--busy";

    pub fn start() -> Result<Self> {
        Ok(Self(Command::new(std::env::current_exe()?).arg(Self::ARGUMENT).stdin(Stdio::piped()).spawn()?))
    }

    /// The life of that process.
    pub fn spin_until_input_closes() -> Result<()> {
        std::thread::spawn(|| {
            loop {
                std::hint::black_box(());
            }
        });
        Ok(std::io::copy(&mut std::io::stdin(), &mut std::io::sink()).map(drop)?)
    }
}

impl Drop for BusyProcess {
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}
