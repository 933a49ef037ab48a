//! Gives the shared library its soname and, for `capi/header`, generates the header.

use std::env;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux") {
        // `nodelete` makes `dlclose` leave the code in place, since workers may still be running it.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libphasetree.so.0,-z,nodelete");
    }
    #[cfg(feature = "header")]
    generate_header();
}

#[cfg(feature = "header")]
fn generate_header() {
    println!("cargo::rerun-if-env-changed=PHASETREE_HEADER");
    if let Some(path) = env::var_os("PHASETREE_HEADER") {
        let config = cbindgen::Config::from_file("cbindgen.toml").expect("the configuration is valid");
        let bindings = cbindgen::Builder::new().with_config(config).with_src("src/lib.rs").generate();
        bindings.expect("cbindgen can read the source").write_to_file(path);
    }
}
