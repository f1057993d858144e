//! The numerical work of fpa_rs on one rank's columns. No Python and no MPI: other ranks are reached
//! through the [`team::Ranks`] trait.
//!
//! Throughout, a *slope* is a negative gradient, and *work* is an estimate in nanoseconds of one core,
//! counted from sizes (see [`tuning`]) and never read from a clock, so that runs repeat exactly.

pub mod block;
pub mod covariance;
pub mod design;
mod elementary;
pub mod gauss_seidel;
pub mod loss;
pub mod matrix;
mod memory;
pub mod nonnegative;
pub mod pass;
pub mod penalty;
pub mod subproblem;
pub mod team;
pub mod threads;
mod tuning;
pub mod vector;
