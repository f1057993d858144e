//! The kernels against naive twins and their definitions. One program, because each takes long to link.

mod common;
mod convexity;
mod matrices;
mod screening;
mod solvers;
mod subproblem;
mod threads;
mod vectors;
