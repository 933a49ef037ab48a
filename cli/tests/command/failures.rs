//! Runs that fail: the exit status, the message, and the files that were there before.

use crate::Folder;

#[test]
fn bad_input_exits_with_1_and_names_the_way_out() {
    let folder = Folder::new();
    folder.write("bare.xyz", "1\n\nAr 0 0 0\n");
    folder.assert_fails("particles bare.xyz", 1, &["bare.xyz line 2", "--box"]);
    folder.assert_fails("particles bare.xyz --box 4", 1, &["half the box"]);
    folder.assert_fails("particles bare.xyz --box 9 --mass Ne=2", 1, &["`Ne`", "Ar"]);
    folder.assert_fails("particles absent.xyz", 1, &["absent.xyz"]);
    folder.assert_fails("particles --cells 99999", 1, &["memory"]);
    folder.assert_fails("particles --cells 3 --save a --energies ./a", 1, &["two outputs"]);
    folder.assert_fails("nbody --bodies 99999999999999", 1, &["memory"]);
    folder.assert_fails("nbody --bodies 2 --mass-scale 1e300 --steps 0", 1, &["overflows"]);
    folder.assert_fails("nbody --steps 999999999999 --save out/", 1, &["out/", "folder"]);
}

#[test]
fn bad_usage_exits_with_2() {
    let folder = Folder::new();
    for (arguments, part) in [
        ("particles --dt -1", "above 0"),
        ("particles --cutoff nan", "above 0"),
        ("particles --cells 0", "from 1 up"),
        ("particles a.xyz --cells 3", "--cells"),
        ("particles --precision f32", "mixed"),
        ("particles --vectors mmx", "portable"),
        ("particles --pair 1=2", "EPSILON,SIGMA"),
        ("nbody --animation a.mp4", ".gif"),
        ("nbody --save a.data", ".xyz"),
        ("particles --save a.pdb", ".xyz"),
        ("particles --trajectory a.data", ".xyz"),
        ("particles --cells 3 --shift --tail", "choose one"),
        ("particles --cells 3 --damping 1", "--langevin"),
    ] {
        folder.assert_fails(arguments, 2, &[part]);
    }
}

#[test]
fn a_failed_run_or_write_leaves_earlier_output_whole() {
    let folder = Folder::new();
    let names = ["a.gif", "e.csv", "s.xyz", "t.xyz"];
    names.iter().for_each(|name| folder.write(name, "earlier"));
    let start = "particles --cells 3 --animation a.gif --energies e.csv --save s.xyz";
    folder.assert_fails(
        &format!("{start} --trajectory t.xyz --dt 0.08"),
        1,
        &["blew up at step", "particle"],
    );
    folder.assert_fails(&format!("{start} --trajectory absent/t.xyz"), 1, &["cannot write", "t.xyz"]);
    #[cfg(target_os = "linux")]
    folder.assert_fails(&format!("{start} --trajectory /dev/full"), 1, &["cannot write /dev/full"]);
    assert_eq!(folder.names(), names);
    assert!(names.iter().all(|name| folder.read(name) == "earlier"));
}

#[test]
fn only_the_saved_state_may_replace_the_input() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("below")).unwrap();
    for (command, start) in [("particles", "--cells 3"), ("nbody", "--bodies 9")] {
        folder.json(&format!("{command} {start} --steps 2 --save in.xyz"));
        let input = folder.read("in.xyz");
        for flag in ["--trajectory", "--energies", "--trace"] {
            folder.assert_fails(&format!("{command} in.xyz {flag} below/../in.xyz"), 1, &["is an input"]);
            folder.assert_fails(
                &format!("{command} in.xyz --save new {flag} below/../new"),
                1,
                &["two outputs"],
            );
        }
        assert_eq!(folder.read("in.xyz"), input);
        assert_eq!(folder.json(&format!("{command} in.xyz --steps 3 --save in.xyz"))["final_step"], 5);
        folder.write("two.xyz", input.repeat(2));
        folder.assert_fails(&format!("{command} two.xyz --save two.xyz"), 1, &["is an input"]);
    }
    folder.assert_fails("topology --xml in.svg --svg in.svg", 1, &["is an input"]);
}
