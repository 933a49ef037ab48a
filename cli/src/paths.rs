//! Keeps a command's outputs from replacing its inputs or each other.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

/// Refuses an output that is also an input or another output. Devices, such as `/dev/null`, may repeat.
pub fn keep_apart<'a>(
    inputs: impl IntoIterator<Item = &'a PathBuf>,
    outputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<()> {
    let inputs: Vec<PathBuf> = inputs.into_iter().map(|path| resolved(path)).collect();
    let mut earlier = Vec::new();
    for path in outputs.into_iter().filter(|path| is_on_disk(path)) {
        let (name, file) = (path.display(), resolved(path));
        ensure!(
            !inputs.contains(&file),
            "{name} is an input, and an output would replace it; name another file"
        );
        ensure!(!earlier.contains(&file), "{name} is named for two outputs; give each its own file");
        earlier.push(file);
    }
    Ok(())
}

/// Whether `path` is, or would become, an ordinary file and not a device or pipe.
pub fn is_on_disk(path: &Path) -> bool {
    path.is_file() || !path.exists()
}

/// The one name of a file that need not exist yet.
fn resolved(path: &Path) -> PathBuf {
    let in_folder = || {
        let path = std::path::absolute(path).ok()?;
        Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.into())
}
