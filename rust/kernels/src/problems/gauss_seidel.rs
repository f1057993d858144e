//! One sweep of exact coordinate minimisation, for least squares with a separable penalty.

use std::ops::Range;

use crate::base::vector::{sum, tabulate};
use crate::matrices::{ColumnMajor, Lines, Matrix, Storage};
use crate::parallel::split::pieces;
use crate::parallel::team::{Outcome, Team};
use crate::penalties::Penalty;
use crate::problems::design::Design;

/// Updates `x`, which covers this rank's `blocks`, and the weighted `residual` with it.
pub fn sweep(
    design: &Design,
    penalty: &dyn Penalty,
    blocks: Range<usize>,
    weights: &[f64],
    x: &mut [f64],
    residual: &mut [f64],
    team: Team,
) -> Outcome {
    let (m, mut copied) = (residual.len(), Vec::new());
    // The intercept takes the residual's mean; allowing for it here leaves sparse columns sparse.
    let (mut total, is_weighted) = (sum(residual), weights.iter().any(|&weight| weight != 1.0));
    for run in pieces(0..x.len(), 32) {
        let mut update = |matrix: &dyn Matrix, first: usize| {
            for j in run.clone().filter(|&j| design.squares[j] > 0.0) {
                let (mut slope, step, column) =
                    ([-design.means[j] * total], [design.squares[j].recip()], [j - first]);
                matrix.add_dots(matrix.part(&column), residual, &mut slope);
                let mut z = [x[j] + step[0] * slope[0]];
                penalty.prox(blocks.start + j..blocks.start + j + 1, &mut z, &step, 1.0);
                let fall = x[j] - z[0];
                if fall != 0.0 && is_weighted {
                    matrix.visit(column[0], &mut |row, a| residual[row] += fall * weights[row] * a);
                } else if fall != 0.0 {
                    matrix.add_product(matrix.part(&column), &[fall], residual);
                }
                (total, x[j]) = (total + fall * design.means[j] * design.total_weight, z[0]);
            }
        };
        if design.matrix.storage() == Storage::RowMajor {
            copied.resize(m * run.len(), 0.0);
            design.matrix.copy(design.matrix.part(&tabulate(run.len(), |c| run.start + c)), &mut copied);
            update(&ColumnMajor(Lines { data: &copied, count: run.len(), length: m, stride: m }), run.start);
        } else {
            update(&*design.matrix, 0);
        }
        team.poll()?;
    }
    Ok(())
}
