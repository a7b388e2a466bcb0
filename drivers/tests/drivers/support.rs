//! What the tests share.

use std::path::{Path, PathBuf};

/// A file or folder of real devices' bytes, which are not part of this repository.
pub fn capture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/captures").join(name)
}
