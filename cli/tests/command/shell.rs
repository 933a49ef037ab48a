use crate::{ends, phasetree};

#[test]
fn every_command_has_help_with_an_example() {
    let (help, _) = ends(0, &mut phasetree("--help"));
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<_> =
        listed.map_while(|line| line.split_whitespace().next()).filter(|&name| name != "help").collect();
    assert!(commands.contains(&"topology"));
    for command in commands {
        assert!(ends(0, phasetree(command).arg("--help")).0.contains("Example"), "{command}");
    }
    ends(2, &mut phasetree(""));
}

#[test]
fn completions_know_the_options() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        assert!(ends(0, phasetree("completions").arg(shell)).0.contains("fan-out"), "{shell}");
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert_eq!(ends(0, phasetree("topology").stdout(writer)).1, "");
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error() {
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    assert!(ends(1, phasetree("topology").stdout(full)).1.contains("cannot write to standard output"));
}

#[test]
fn no_color_overrides_a_request_for_colour() {
    let coloured = |no_color| {
        let mut command = phasetree("topology --sysfs missing");
        ends(1, command.env("CLICOLOR_FORCE", "1").env("NO_COLOR", no_color)).1.contains('\x1b')
    };
    assert!(coloured("") && !coloured("1"));
}
