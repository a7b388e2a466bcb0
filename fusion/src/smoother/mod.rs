//! The fixed-interval smoother. The filter leaves a `forward_log`, and the `backward_pass` goes
//! through that from its end. `ekf/adjoint.rs` has the algebra, and `whole_run` the public type.

pub mod backward_pass;
pub mod forward_log;
pub mod whole_run;
