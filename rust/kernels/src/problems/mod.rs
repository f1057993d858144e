//! The passes and responses of the linear model, and those of the problems that respond as one block.

pub mod block;
pub mod coding;
pub mod design;
pub mod factors;
pub mod gauss_seidel;
pub mod low_rank;
pub mod pass;
pub mod precision;
pub mod proximal;
pub mod screening;
pub mod spread;
pub mod subproblem;
