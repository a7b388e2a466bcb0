//! The one reader of text tables. It streams, and finds the encoding, separator, names and units
//! itself. `kinds` says which columns each kind of measurement has.

mod cells;
pub mod clock;
mod dialects;
mod flags;
mod header;
mod layout;
mod names;
mod number;
mod reader;
mod rows;
mod text;
pub mod time_scale;
mod units;
mod write;

pub use flags::{Hints, TableFlags};
pub use reader::{Column, Table};
pub use rows::TimedRows;
pub use text::Text;
pub use write::{axes, write_cells};
