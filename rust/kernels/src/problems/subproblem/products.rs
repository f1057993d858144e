//! The working set's Hessian through products with its columns. Each rank multiplies its own.

use super::compact::{self, Compact};
use super::working::Working;
use crate::base::settings::COST;
use crate::base::vector::{Entry, add, dot, flushed, largest_product, tabulate, vectorised, weighted_dot};
use crate::parallel::team::Outcome;
use crate::problems::design::distinct;
use crate::solvers::model::Hessian;

pub struct Products<'a> {
    set: &'a Working<'a>,
    /// Without a compact copy, the columns are read in place.
    compact: Option<&'a Compact>,
    work: f64,
    /// The square roots of the diagonal.
    roots: Vec<f64>,
}

impl<'a> Products<'a> {
    pub fn new(set: &'a Working, compact: Option<&'a Compact>, work: f64) -> Self {
        Self { set, compact, work, roots: set.diagonal.iter().map(|d| d.sqrt()).collect() }
    }
}

/// The work of a product with the Hessian: by the columns in place; and by a compact copy, if that would fit.
pub fn prices(set: &Working) -> (f64, Option<f64>) {
    let (m, mut entries) = (set.design.nrows / set.design.outputs, set.entries.iter());
    // For each rank: the copy's bytes, the work of reading it, and that of reading in place.
    let sizes = tabulate(set.counts.len(), |rank| {
        entries.by_ref().take(set.counts[rank]).fold([0.0; 3], |sums, &count| {
            let (bytes, work) = compact::size(count, m);
            [sums[0] + bytes, sums[1] + work, sums[2] + count as f64 * set.resources.entry_work]
        })
    });
    let [bytes, compact, in_place] =
        [0, 1, 2].map(|part| sizes.iter().map(|size| size[part]).fold(0.0, f64::max));
    // A column is held once for all of its outputs.
    let bytes = bytes * distinct(&set.columns, set.design.outputs).len() as f64 / set.columns.len() as f64;
    let fits = bytes <= set.resources.copy_bytes * set.team.rows().size as f64;
    let rows = if set.coupled.is_some() { COST.coupled_entry } else { 2.0 } * set.design.nrows as f64;
    let product = |read: f64| set.team.shared((rows + 2.0 * read) * sizes.len() as f64, 2.5);
    (product(in_place), fits.then(|| product(compact)))
}

impl Hessian for Products<'_> {
    fn image(&self, v: &[f64]) -> Outcome<Vec<f64>> {
        let Working { design, team, own, curvature, total_curvature, .. } = self.set;
        let mut image;
        if let Some(compact) = self.compact {
            let size = largest_product(v, &self.roots);
            let mut short = compact.product(&v[self.set.own_positions()], size, team.threads);
            team.columns().sum(&mut short)?;
            image = vec![0.0; short.len()];
            team.threads.update(&mut image, |rows, out| {
                vectorised!(out.iter_mut().zip(&short[rows]).for_each(|(out, z)| *out = size * z.wide()))
            });
        } else {
            image = design.product(own, &v[self.set.own_positions()], team.threads);
            team.columns().sum(&mut image)?;
        }
        if self.set.centred {
            let [sum] = team.row_sums(image.len(), |rows| [dot(&curvature[rows.clone()], &image[rows])])?;
            let mean = sum / total_curvature;
            team.threads.update(&mut image, |_, image| image.iter_mut().for_each(|z| *z -= mean));
        }
        Ok(image)
    }

    fn quadratic_form(&self, v: &[f64], image: &[f64]) -> Outcome<f64> {
        let Working { team, curvature, .. } = self.set;
        let [form] = team.row_sums(image.len(), |rows| {
            [weighted_dot(&curvature[rows.clone()], &image[rows.clone()], &image[rows])]
        })?;
        Ok(form + self.set.ridge_form(v))
    }

    fn product(&self, v: &[f64], mut image: Vec<f64>) -> Outcome<Vec<f64>> {
        let Working { design, team, own, curvature, .. } = self.set;
        let mut product = vec![0.0; v.len()];
        let out = &mut product[self.set.own_positions()];
        if let Some(compact) = self.compact {
            let (size, mut short) = (
                (largest_product(v, &self.roots) * self.set.total_curvature.sqrt()).max(f64::MIN_POSITIVE),
                vec![0.0; image.len()],
            );
            team.threads.update(&mut short, |rows, out| {
                let terms = out.iter_mut().zip(&image[rows.clone()]).zip(&curvature[rows]);
                vectorised!(terms.for_each(|((out, z), d)| *out = flushed(z * d * size.recip()) as f32))
            });
            let mut dots = compact.dots(&short, team.threads);
            team.rows().sum(&mut dots)?;
            add(size, &dots, out);
        } else {
            team.threads.update(&mut image, |rows, image| {
                image.iter_mut().zip(&curvature[rows]).for_each(|(z, curvature)| *z *= curvature)
            });
            out.copy_from_slice(&design.dots(own, &image, *team)?);
        }
        self.set.completed(product, v)
    }

    fn is_cheap_to_correct(&self) -> bool {
        false
    }

    fn work(&self) -> f64 {
        self.work
    }
}
