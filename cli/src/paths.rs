//! The names of a command's outputs, which must not replace its inputs or each other.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::misuse::Misuse;

/// Refuses an output that is also an input or another output. Devices, such as `/dev/null`, may repeat.
/// With `json`, standard output is taken.
pub fn keep_apart<'a>(
    inputs: impl IntoIterator<Item = &'a PathBuf>,
    outputs: impl IntoIterator<Item = &'a PathBuf>,
    json: bool,
) -> Result<()> {
    let inputs: Vec<PathBuf> = inputs.into_iter().map(|path| resolved(path)).collect();
    let mut earlier = Vec::new();
    for path in outputs.into_iter().filter(|path| is_on_disk(path) || is_standard_output(path)) {
        let (name, file) = (path.display(), resolved(path));
        ensure!(
            !(json && is_standard_output(path)),
            Misuse::new(format!("{name} is standard output, which --json needs for itself"))
        );
        ensure!(
            !inputs.contains(&file),
            Misuse::new(format!("{name} is an input, and an output would replace it; name another file"))
        );
        ensure!(
            !earlier.contains(&file),
            Misuse::new(format!("{name} is named for two outputs; give each its own file"))
        );
        earlier.push(file);
    }
    Ok(())
}

/// Whether `path` is, or would become, an ordinary file and not a device or pipe.
pub fn is_on_disk(path: &Path) -> bool {
    path.is_file() || !path.exists()
}

/// Whether it makes sense to put another file beside `path`.
pub fn has_neighbours(path: &Path) -> bool {
    let is_descriptor = |folder: &Path| ["/dev", "/dev/fd", "/proc/self/fd"].map(Path::new).contains(&folder);
    is_on_disk(path) && !path.parent().is_some_and(is_descriptor)
}

/// `NAME.partial`, where the output `path` is while it is unfinished. A pipe or a device has none.
pub fn partial(path: &Path) -> Option<PathBuf> {
    (has_neighbours(path) && !is_standard_output(path)).then(|| with_ending(&link_target(path), "partial"))
}

/// `path` with a further ending.
pub fn with_ending(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{ending}"));
    name.into()
}

/// The file that the symbolic link `path` leads to, or else `path`.
pub fn link_target(path: &Path) -> PathBuf {
    path.is_symlink().then(|| path.canonicalize().ok()).flatten().unwrap_or_else(|| path.into())
}

/// The first of `name(1)`, `name(2)` and so on that does not exist.
pub fn unused(name: impl Fn(u32) -> PathBuf) -> PathBuf {
    (1..u32::MAX).map(&name).find(|path| !path.exists()).unwrap_or_else(|| name(u32::MAX))
}

/// Whether `path` is the file or pipe that standard output goes to. On a terminal, outputs may mix.
#[cfg(unix)]
pub fn is_standard_output(path: &Path) -> bool {
    use std::os::fd::AsFd;
    use std::os::unix::fs::{FileTypeExt, MetadataExt};

    let stream =
        std::io::stdout().as_fd().try_clone_to_owned().and_then(|fd| std::fs::File::from(fd).metadata());
    stream.ok().zip(path.metadata().ok()).is_some_and(|(stream, file)| {
        (stream.dev(), stream.ino()) == (file.dev(), file.ino()) && !file.file_type().is_char_device()
    })
}

#[cfg(not(unix))]
pub fn is_standard_output(_: &Path) -> bool {
    false
}

/// The one name of a file that need not exist yet.
fn resolved(path: &Path) -> PathBuf {
    if !path.is_file() && is_standard_output(path) {
        return "/dev/stdout".into();
    }
    let in_folder = || {
        let path = std::path::absolute(path).ok()?;
        Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.into())
}
