//! Small helpers that know nothing of optimisation, and the tuning numbers.

pub(crate) mod dispatch;
pub(crate) mod elementary;
pub mod interrupt;
pub mod memory;
pub mod plan;
pub(crate) mod settings;
pub mod vector;
