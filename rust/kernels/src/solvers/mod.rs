//! Minimisers of a convex quadratic plus a penalty. They know nothing of the data.

pub mod descent;
pub mod model;
