//! Gives the shared library the soname of the one that it replaces.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux") {
        // `nodelete` makes `dlclose` leave the code in place, since workers may still be running it.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libpthreadpool.so.0,-z,nodelete");
    }
}
