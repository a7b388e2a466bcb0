//! Every estimator against simulated truth and analytic results.

mod campaign;
mod cruise;
mod gyro_free;
mod library;
mod rotary;
mod standard;
mod transfer;
