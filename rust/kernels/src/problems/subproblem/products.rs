//! The working set's Hessian through products with its columns. Each rank multiplies its own.

use super::compact::{self, Compact};
use super::working::Working;
use crate::base::tuning::{COMPACT_BYTES, DENSE_ENTRY, SPARSE_ENTRY};
use crate::base::vector::{self, tabulate, weighted_dot};
use crate::matrices::threaded;
use crate::parallel::team::Outcome;
use crate::solvers::model::Hessian;

/// Keeps the model strongly convex, relative to its diagonal, without slowing anything that can be resolved.
const RIDGE: f64 = 1e-13;

pub struct Products<'a> {
    pub set: &'a Working<'a>,
    /// Without a compact copy, the columns are read in place.
    pub compact: Option<&'a Compact>,
    pub work: f64,
}

/// The work of a product with the Hessian, and whether that is by a compact copy.
pub fn price(set: &Working, may_be_single: bool) -> (f64, bool) {
    let m = set.nrows();
    let (mut bytes, mut work, mut entries) = (0.0, 0.0, set.entries.iter());
    let mut fullest: f64 = 0.0;
    for &count in &set.counts {
        let sizes = entries.by_ref().take(count).map(|&entries| compact::size(entries, m));
        let own = sizes.fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
        (bytes, work, fullest) = (bytes + own.0, work + own.1, fullest.max(own.0));
    }
    let is_compact =
        may_be_single && bytes <= COMPACT_BYTES * set.counts.len() as f64 && fullest <= set.allowance;
    let in_place = || {
        set.entries
            .iter()
            .map(|&count| count as f64 * if count < m { SPARSE_ENTRY } else { DENSE_ENTRY })
            .sum()
    };
    (2.0 * (m as f64 + if is_compact { work } else { in_place() }), is_compact)
}

impl Hessian for Products<'_> {
    fn image(&self, v: &[f64]) -> Outcome<Vec<f64>> {
        let Working { design, team, own, counts, curvature, .. } = self.set;
        let v = &v[team.own(counts)];
        let mut image = match self.compact {
            Some(compact) => compact.product(v, team.threads),
            None => threaded::product(&*design.matrix, own, v, team.threads),
        };
        team.ranks.sum(&mut image)?;
        if self.set.centred {
            let mean = vector::dot(curvature, &image) / vector::sum(curvature).max(f64::MIN_POSITIVE);
            image.iter_mut().for_each(|z| *z -= mean);
        }
        Ok(image)
    }

    fn quadratic_form(&self, v: &[f64], image: &[f64]) -> f64 {
        weighted_dot(self.set.curvature, image, image) + RIDGE * weighted_dot(&self.set.diagonal, v, v)
    }

    fn product(&self, v: &[f64], mut image: Vec<f64>) -> Outcome<Vec<f64>> {
        let Working { design, team, own, counts, curvature, diagonal, .. } = self.set;
        image.iter_mut().zip(*curvature).for_each(|(z, curvature)| *z *= curvature);
        let mut product = vec![0.0; v.len()];
        product[team.own(counts)].copy_from_slice(&match self.compact {
            Some(compact) => compact.dots(&image, team.threads),
            None => design.dots(own, &image, team.threads),
        });
        team.gather(&mut product, counts, 1)?;
        team.ranks.poll()?;
        Ok(tabulate(v.len(), |i| product[i] + RIDGE * diagonal[i] * v[i]))
    }

    fn work(&self) -> f64 {
        self.work
    }
}
