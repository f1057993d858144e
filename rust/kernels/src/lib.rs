//! The numerical work of fpa_rs on one rank's columns. No Python and no MPI: other ranks are reached
//! through the [`parallel::team::Ranks`] trait.
//!
//! Throughout, a *slope* is a negative gradient, and *work* is an estimate in nanoseconds of one core,
//! counted from sizes (see `base::tuning`) and never read from a clock, so that runs repeat exactly.

pub mod base;
pub mod files;
pub mod losses;
pub mod matrices;
pub mod parallel;
pub mod penalties;
pub mod problems;
pub mod solvers;
