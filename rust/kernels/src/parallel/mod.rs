//! The threads and the ranks that work on one problem.

pub mod pool;
pub mod split;
pub mod team;
pub mod threads;
