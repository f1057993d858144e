//! The working set's columns where they lie, each on its own rank, and their Hessian by products.

use super::model::Hessian;
use crate::design::Design;
use crate::matrix::threaded;
use crate::team::{Outcome, Team};
use crate::vector::{self, tabulate, weighted_dot};

/// Keeps the model strongly convex, relative to its diagonal, without slowing anything that can be resolved.
const RIDGE: f64 = 1e-13;

/// The Hessian is `A' diag(curvature) A` over `columns`, centred if there is an intercept.
pub struct Working<'a> {
    pub design: &'a Design<'a>,
    pub team: Team<'a>,
    /// Numbered among the columns of all ranks, in rising order.
    pub columns: &'a [usize],
    /// How many of them each rank has.
    pub counts: &'a [usize],
    /// This rank's, by its own numbers, and their weighted means.
    pub own: &'a [usize],
    pub means: &'a [f64],
    pub centred: bool,
    pub curvature: &'a [f64],
    pub diagonal: &'a [f64],
    /// The work of a product with the Hessian, over all ranks.
    pub work: f64,
}

impl Hessian for Working<'_> {
    fn push(&self, v: &[f64]) -> Outcome<Vec<f64>> {
        let own = &v[self.team.own(self.counts)];
        let mut image = threaded::product(&*self.design.matrix, self.own, own, self.team.threads);
        self.team.ranks.sum(&mut image)?;
        if self.centred {
            let mean = vector::dot(self.curvature, &image) / vector::sum(self.curvature).max(f64::MIN_POSITIVE);
            image.iter_mut().for_each(|z| *z -= mean);
        }
        Ok(image)
    }

    fn energy(&self, v: &[f64], image: &[f64]) -> f64 {
        weighted_dot(self.curvature, image, image) + RIDGE * weighted_dot(self.diagonal, v, v)
    }

    fn pull(&self, v: &[f64], mut image: Vec<f64>) -> Outcome<Vec<f64>> {
        image.iter_mut().zip(self.curvature).for_each(|(z, curvature)| *z *= curvature);
        let mut product = vec![0.0; v.len()];
        product[self.team.own(self.counts)].copy_from_slice(&self.design.dots(self.own, &image, self.team.threads));
        self.team.gather(&mut product, self.counts, 1)?;
        self.team.ranks.poll()?;
        Ok(tabulate(v.len(), |i| product[i] + RIDGE * self.diagonal[i] * v[i]))
    }

    fn work(&self) -> f64 {
        self.work
    }
}
