//! The threads and the ranks that work on one problem.

mod offer;
pub mod pool;
pub mod split;
pub mod team;
pub mod threads;

/// The primitives on which [`offer`] is built.
mod sync {
    pub use std::sync::atomic::{AtomicBool, Ordering};
    pub use std::sync::{Arc, RwLock};
}
