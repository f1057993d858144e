//! The working set's Hessian under a joint loss: through products with its columns, and as a Gram matrix.
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::compact::Compact;
use super::working::Working;
use crate::base::plan::Choice;
use crate::base::settings::{BLOCKING, COST};
use crate::base::vector::{Entry, Real, collect, dot, flushed, largest, largest_product, narrowed, tabulate};
use crate::losses::{Coupled, output};
use crate::parallel::split::{bands, pieces};
use crate::parallel::team::Outcome;
use crate::parallel::threads::Threads;
use crate::problems::design::runs;
use crate::solvers::model::Hessian;

/// This rank's positions in the set that act on one output, and their places in the compact copy.
type Part = (Vec<usize>, Vec<usize>);

/// An image is the predictions, followed by their product with the loss's Hessian.
pub struct Products<'a> {
    set: &'a Working<'a>,
    coupled: &'a Coupled,
    /// Without a compact copy, the columns are read in place.
    compact: Option<&'a Compact>,
    work: f64,
    roots: Vec<f64>,
    parts: Vec<Part>,
    width: usize,
    /// The compact columns side by side, and their units, if one matrix product is to serve all outputs.
    panel: Option<(Vec<f32>, Vec<f64>)>,
}

impl<'a> Products<'a> {
    pub fn new(set: &'a Working, coupled: &'a Coupled, compact: Option<&'a Compact>, work: f64) -> Self {
        let (outputs, mut width) = (set.design.outputs, 0);
        let (mut parts, mut positions) = (vec![(Vec::new(), Vec::new()); outputs], set.own_positions());
        for (column, run) in runs(&set.own, outputs) {
            run.iter()
                .zip(&mut positions)
                .for_each(|(j, position)| parts[j - column * outputs].extend([(position, width)]));
            width += 1;
        }
        let is_filled = outputs > 2 && 3 * set.own.len() >= outputs * width;
        let fits = (8 * width * set.design.matrix.nrows()) as f64 <= set.resources.copy_bytes;
        let is_joint = fits && width > 0 && set.plan.allows(Choice::JointProducts, is_filled);
        let panel = compact.filter(|_| is_joint).and_then(Compact::panel);
        set.plan.count(Choice::JointProducts, usize::from(panel.is_some()));
        Self {
            panel,
            set,
            coupled,
            compact,
            work,
            roots: set.diagonal.iter().map(|d| d.sqrt()).collect(),
            parts,
            width,
        }
    }

    /// Threads share out the outputs if those are enough, and otherwise the work of each.
    fn each<R: Send>(&self, task: impl Fn(usize, &Part, Threads) -> R + Sync) -> Vec<R> {
        let (threads, parts) = (self.set.team.threads.sized_for(self.work), &self.parts);
        match self.parts.len() >= threads.count() {
            true => threads.map(0..self.parts.len(), |k| task(k, &parts[k], Threads::ONE)),
            false => tabulate(self.parts.len(), |k| task(k, &parts[k], threads)),
        }
    }
}

/// `left` times the columns of `right`, with the rows of the result shared out among the threads.
fn times(left: MatRef<'_, f32>, right: &[f32], count: usize, threads: Threads) -> Vec<f32> {
    let (mut out, height) = (vec![0.0; left.nrows() * count], left.nrows());
    let right = MatRef::from_column_major_slice(right, left.ncols(), count);
    let threads = threads.sized_for(8.0 * COST.flop_byte * (out.len() * left.ncols()) as f64);
    let jobs = bands(
        MatMut::from_column_major_slice_mut(&mut out, height, count),
        height.div_ceil(threads.count()).max(1),
    );
    threads.for_each(jobs.into_iter(), |(rows, out)| {
        matmul(out, Accum::Replace, left.get(rows, ..), right, 1.0, Par::Seq)
    });
    out
}

impl Hessian for Products<'_> {
    fn image(&self, v: &[f64]) -> Outcome<Vec<f64>> {
        let (Working { design, team, own, .. }, size) = (self.set, largest_product(v, &self.roots));
        let width = self.width;
        let mut z = match (self.compact, &self.panel) {
            (_, Some((panel, units))) => {
                let mut x = vec![0.0; width * design.outputs];
                for ((positions, places), x) in self.parts.iter().zip(x.chunks_mut(width)) {
                    let (entries, scale) = (positions.iter().zip(places), size.recip());
                    entries.for_each(|(&at, &c)| x[c] = flushed(v[at] * units[c] * scale) as f32);
                }
                let columns = MatRef::from_column_major_slice(panel, design.matrix.nrows(), width);
                collect(times(columns, &x, design.outputs, team.threads).iter().map(|z| size * z.wide()))
            }
            (None, _) => design.product(own, &v[self.set.own_positions()], team.threads),
            (Some(compact), _) => self
                .each(|_, (positions, places), threads| {
                    let mut x = vec![0.0; width];
                    positions.iter().zip(places).for_each(|(&position, &place)| x[place] = v[position]);
                    compact.product(&x, size, threads).iter().map(|z| size * z.wide()).collect::<Vec<_>>()
                })
                .concat(),
        };
        team.columns().sum(&mut z)?;
        let product = self.coupled.times(std::slice::from_ref(&z), *team)?;
        z.extend(&product[0]);
        Ok(z)
    }

    fn quadratic_form(&self, v: &[f64], image: &[f64]) -> Outcome<f64> {
        let [form] = self.set.team.rows().totals([dot(output(image, 0, 2), output(image, 1, 2))])?;
        Ok(form.max(0.0) + self.set.ridge_form(v))
    }

    fn product(&self, v: &[f64], image: Vec<f64>) -> Outcome<Vec<f64>> {
        let (Working { design, team, own, .. }, u) = (self.set, output(&image, 1, 2));
        let mut product = vec![0.0; v.len()];
        let size = largest(u);
        if let Some((panel, units)) = &self.panel {
            let rows = MatRef::from_row_major_slice(panel, self.width, design.matrix.nrows());
            let dots = times(rows, &narrowed(u, size), design.outputs, team.threads);
            for ((positions, places), dots) in self.parts.iter().zip(dots.chunks(self.width)) {
                positions
                    .iter()
                    .zip(places)
                    .for_each(|(&at, &c)| product[at] = size * units[c] * dots[c].wide());
            }
            team.rows().sum(&mut product)?;
        } else if let Some(compact) = self.compact {
            let dots = self.each(|k, (_, places), threads| {
                compact.dots_of(places, &narrowed(output(u, k, design.outputs), size), threads)
            });
            for ((positions, _), dots) in self.parts.iter().zip(dots) {
                positions.iter().zip(dots).for_each(|(&position, dot)| product[position] = size * dot);
            }
            team.rows().sum(&mut product)?;
        } else {
            product[self.set.own_positions()].copy_from_slice(&design.dots(own, u, *team)?);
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

/// The work of admitting `entering` columns to the Gram matrix of `set`.
pub fn work(set: &Working, entering: usize) -> f64 {
    let repeated = 2.0 * COST.coupled_entry * (set.design.nrows * set.team.columns().size) as f64;
    entering as f64 * (repeated + 24.0 * COST.flop_byte * set.entries.iter().sum::<usize>() as f64)
}

/// Collective: writes this rank's share of the Gram matrix's columns for the positions `entering`. `slots`
/// gives each position's row.
pub fn write<T: Real>(
    set: &Working,
    coupled: &Coupled,
    entering: &[usize],
    slots: &[usize],
    mut out: MatMut<'_, T>,
) -> Outcome {
    let (Working { design, team, own, .. }, positions) = (set, set.own_positions());
    let (m, len) = (design.matrix.nrows(), set.curvature.len());
    let roots: Vec<f64> = set.diagonal.iter().map(|d| d.sqrt()).collect();
    let (mut panel, mut together) = (Vec::new(), Vec::new());
    for at in
        pieces(0..entering.len(), (BLOCKING.panel_bytes / 16 / design.nrows).clamp(8, 64).next_multiple_of(8))
    {
        let (count, new) = (at.len(), &entering[at.clone()]);
        let senders = set.counts_of(new, |_| 1);
        let sent = team.columns().own(&senders);
        panel.resize(m * count, 0.0);
        for (&position, column) in new[sent.clone()].iter().zip(panel[m * sent.start..].chunks_mut(m.max(1)))
        {
            let j = own[position - positions.start];
            let number = [j / design.outputs];
            design.source(&number).copy(design.matrix.part(&number), column);
            let (mean, scale) = (design.means[j], roots[position].recip());
            column.iter_mut().for_each(|a| *a = (*a - mean) * scale);
        }
        team.columns().gather(&mut panel, &senders, m)?;
        let vectors = tabulate(count, |c| {
            let mut z = vec![0.0; len];
            z[set.columns[new[c]] % design.outputs * m..][..m].copy_from_slice(&panel[c * m..][..m]);
            z
        });
        let products = coupled.times(&vectors, *team)?;
        together.resize(len * count, 0.0);
        team.threads.sized_for((len * count) as f64).for_each(
            together.chunks_mut(256 * count).enumerate(),
            |(band, rows)| {
                for (c, product) in products.iter().enumerate() {
                    rows.chunks_mut(count)
                        .zip(&product[256 * band..])
                        .for_each(|(row, &entry)| row[c] = entry);
                }
            },
        );
        let above = positions.clone().filter(|&position| slots[position] <= slots[new[count - 1]]);
        let (above, columns): (Vec<usize>, Vec<usize>) =
            above.map(|at| (at, own[at - positions.start])).unzip();
        let dots = design.own_dots(&columns, count, &together, team.threads);
        for (position, dots) in above.into_iter().zip(dots.chunks(count)) {
            at.clone()
                .zip(dots)
                .for_each(|(c, dot)| out[(slots[position], c)] = T::of(flushed(dot / roots[position])));
        }
        team.poll()?;
    }
    Ok(())
}
