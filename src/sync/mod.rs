//! Time synchronisation: device clocks, UTC, and the alignment of streams.
