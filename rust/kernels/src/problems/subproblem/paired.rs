//! The whole Gram matrix of tall data under a loss of the differences between a row's outputs.
//!
//! Each pair of outputs adds a weighted Gram matrix of the columns that act on either, made in one read.

use super::working::Working;
use crate::base::settings::COST;
use crate::base::vector::{dot, tabulate};
use crate::losses::{Coupled, output};
use crate::matrices::tall::Tall;
use crate::parallel::team::Outcome;
use crate::problems::design::distinct;

pub fn work(set: &Working) -> f64 {
    let (outputs, k) = (set.design.outputs, set.columns.len());
    let width = (1 + distinct(&set.columns, outputs).len().min(2 * k / outputs)) as f64;
    let row = 4.0 * COST.vector_entry + width * (1.0 + 8.0 * COST.flop_byte * width);
    0.5 * ((outputs + 1) * set.design.nrows) as f64 * row
}

/// Collective: this rank's share of the matrix, at the scale of the set's diagonal. The first has it all.
pub fn gram(set: &Working, coupled: &Coupled) -> Outcome<Vec<f64>> {
    let (k, outputs) = (set.own.len(), set.design.outputs);
    let ones = vec![1.0; set.design.matrix.nrows()];
    // The intercepts follow the columns as further coordinates.
    let (order, mut gram) = (k + outputs, vec![0.0; k * k]);
    let mut sums = vec![0.0; order * order];
    for (a, b) in (0..outputs).flat_map(|a| (0..a).map(move |b| (a, b))) {
        add_products(set, &[(a, 1.0), (b, -1.0)], &coupled.hessian.pair(a, b), &ones, &mut sums)?;
    }
    set.team.sum(&mut sums)?;
    let border = |i: usize| i * order + k..(i + 1) * order;
    for (i, column) in gram.chunks_mut(k).enumerate() {
        let step = coupled.intercepts.as_ref().map(|of| of.step(&sums[border(i)], set.team)).transpose()?;
        for (j, entry) in column.iter_mut().enumerate() {
            let explained = step.as_ref().map_or(0.0, |step| dot(step, &sums[border(j)]));
            *entry = sums[i * order + j] - explained;
        }
    }
    if !coupled.extra.is_empty() {
        sums.fill(0.0);
        for a in 0..outputs {
            add_products(set, &[(a, 1.0)], output(&coupled.extra, a, outputs), &ones, &mut sums)?;
        }
        set.team.sum(&mut sums)?;
        for (i, column) in gram.chunks_mut(k).enumerate() {
            let intercept = &sums[(k + set.own[i] % outputs) * order..][..order];
            let weight = intercept[k + set.own[i] % outputs];
            let mean = if set.centred && weight > 0.0 { intercept[i] / weight } else { 0.0 };
            column
                .iter_mut()
                .enumerate()
                .for_each(|(j, entry)| *entry += sums[i * order + j] - mean * intercept[j]);
        }
    }
    if set.team.rank > 0 {
        gram.fill(0.0);
    }
    let scales = tabulate(k, |i| (set.design.scale(set.own[i]) / set.diagonal[i]).sqrt());
    for (column, scale) in gram.chunks_mut(k).zip(&scales) {
        column.iter_mut().zip(&scales).for_each(|(entry, other)| *entry *= scale * other);
    }
    Ok(gram)
}

/// Adds the weighted products, over this rank's rows, of the coordinates that act on some outputs, each with
/// its sign. Columns are centred and at unit length.
fn add_products(
    set: &Working,
    signs: &[(usize, f64)],
    weights: &[f64],
    ones: &[f64],
    sums: &mut [f64],
) -> Outcome {
    let (Working { design, own, .. }, outputs) = (set, set.design.outputs);
    let (mut columns, mut coordinates) = (Vec::new(), Vec::new());
    for (position, &j) in own.iter().enumerate() {
        if let Some(&(_, sign)) = signs.iter().find(|(output, _)| *output == j % outputs) {
            columns.extend((columns.last() != Some(&(j / outputs))).then_some(j / outputs));
            coordinates.push((position, columns.len() - 1, sign));
        }
    }
    coordinates.extend(signs.iter().map(|&(output, sign)| (own.len() + output, columns.len(), sign)));
    let shifts: &Vec<f64> = &columns.iter().map(|j| design.means[j * outputs]).chain([0.0]).collect();
    let scales: &Vec<f64> =
        &columns.iter().map(|j| design.scale(j * outputs).sqrt().recip()).chain([1.0]).collect();
    let tall =
        Tall { matrix: design.source(&columns), columns: &columns, beside: &[ones], shifts, scales, weights };
    let (lower, order) = (tall.gram::<f64>(1, set.team)?, own.len() + outputs);
    for &(i, c, sign) in &coordinates {
        for &(j, d, other) in &coordinates {
            sums[i * order + j] += sign * other * lower[c.min(d) * shifts.len() + c.max(d)];
        }
    }
    Ok(())
}
