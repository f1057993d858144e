//! The threads and the ranks that work on one problem.

pub mod team;
pub mod threads;
