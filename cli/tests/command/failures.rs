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
    folder.assert_fails("nbody --bodies 99999999999999", 1, &["memory"]);
    folder.assert_fails("nbody --bodies 2 --mass-scale 1e300 --steps 0", 1, &["overflows"]);
    folder.assert_fails("nbody --steps 999999999999 --save out/", 1, &["out/", "folder"]);
}

#[test]
fn bad_usage_exits_with_2() {
    let folder = Folder::new();
    for (arguments, part) in [
        ("particles --dt 0", "above 0"),
        ("particles --cells 3 --dt -1e-3 --langevin 1", "backwards"),
        ("particles --cells 3 --checkpoint 1", "--save"),
        ("particles --cells 3 --save a --energies a.partial", "two outputs"),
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
        ("particles --save a.csv", ".xyz"),
        ("particles --energies a.NPY", ".csv"),
        ("particles --trace a.svg", ".json"),
        ("nn train . --output a.onnx", ".safetensors"),
        ("nn run a.onnx --input x.npy --output y.csv", ".npy"),
        ("topology --threads 40000", "at most"),
        ("particles --cells 3 --save a --energies ./a", "two outputs"),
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
    let others: Vec<String> = folder.names().into_iter().filter(|name| !names.contains(&&**name)).collect();
    assert!(others.iter().all(|name| name.contains(".partial")), "{others:?}");
    assert!(names.iter().all(|name| folder.read(name) == "earlier"));
}

#[test]
fn only_the_saved_state_may_replace_the_input() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("below")).unwrap();
    for (command, start) in [("particles", "--cells 3"), ("nbody", "--bodies 9")] {
        folder.json(&format!("{command} {start} --steps 2 --save in"));
        let input = folder.read("in");
        for flag in ["--trajectory", "--energies", "--trace"] {
            folder.assert_fails(&format!("{command} in {flag} below/../in"), 2, &["is an input"]);
            folder.assert_fails(&format!("{command} in --save new {flag} below/../new"), 2, &["two outputs"]);
        }
        assert_eq!(folder.read("in"), input);
        assert_eq!(folder.json(&format!("{command} in --steps 3 --save in"))["final_step"], 5);
        folder.write("two.xyz", input.repeat(2));
        folder.assert_fails(&format!("{command} two.xyz --save two.xyz"), 2, &["is an input"]);
    }
    folder.assert_fails("topology --xml in.svg --svg in.svg", 2, &["is an input"]);
}

#[test]
fn a_likely_mistake_gets_a_note() {
    let folder = Folder::new();
    folder.write("zero.xyz", "2\n\n0 0 0 1\n1 0 1.2 1\n");
    folder.write("argon.xyz", "2\n\n18 0 0 1\n18 0 1.2 1\n");
    folder.json("particles --cells 4 --steps 0 --cutoff 3 --save a.data");
    for (arguments, note, is_given) in [
        ("zero.xyz --box 9", "its type 0 is type 1", true),
        ("argon.xyz --box 9", "type 0", false),
        ("argon.xyz --box 9 --pair 1=2,1", "no particle has the type `1`; the first has 18", true),
        ("argon.xyz --box 9 --mass 2=4", "no particle has the type `2`", true),
        ("argon.xyz --box 9 --pair 18=2,1", "no particle", false),
        ("a.data", "cutoff, time step", true),
    ] {
        let (_, notes) =
            crate::ends(0, &mut folder.command(&format!("particles {arguments} --steps 0 --json")));
        assert_eq!(notes.matches(note).count(), usize::from(is_given), "{arguments}: {notes}");
    }
}
