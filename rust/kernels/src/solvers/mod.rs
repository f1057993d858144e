//! Minimisers of a convex quadratic plus a penalty. They know nothing of the data.
//!
//! Their vectors are whole on every rank, and all ranks take the same decisions from them. What each repeats
//! for itself rounds alike on any processor.

pub mod active_set;
pub mod anderson;
pub mod descent;
pub mod gram;
mod homotopy;
pub mod inverse;
pub mod model;
pub mod newton;
pub mod pivoting;
pub mod reweighting;
pub mod system;
