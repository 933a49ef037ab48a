//! Makes a doctest module of the README and of each page of the book, so that their code is tested.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut pages = vec![root.join("README.md")];
    for entry in fs::read_dir(root.join("book/src"))? {
        pages.extend(
            Some(entry?.path()).filter(|path| path.extension().is_some_and(|extension| extension == "md")),
        );
    }
    if env::var_os("CARGO_FEATURE_RAYON").is_none() {
        pages.retain(|page| !page.ends_with("rayon.md"));
    }
    let mut modules = String::new();
    for page in pages {
        let name = page.file_stem().unwrap_or_default().to_string_lossy().to_lowercase().replace('-', "_");
        let _ = writeln!(modules, "#[doc = include_str!({page:?})] mod {name} {{}}");
    }
    println!("cargo::rerun-if-changed=../book/src");
    fs::write(PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets it")).join("pages.rs"), modules)
}
