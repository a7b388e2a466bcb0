//! Records sessions while the daemon runs. `recorder` gathers batches on the pipeline's thread,
//! and `disk` writes them on a thread of its own. The crate's `session` has the file format.

mod disk;
mod disk_space;
mod recorder;
mod session_file;

pub use disk::{CannotBegin, Reply};
pub use recorder::Recorder;
pub use session_file::SyncedFile;
