//! Least squares of several targets under groups, whose Hessian is one small Gram matrix for each target
//! alike.

use faer::MatRef;

use super::working::Working;
use crate::base::plan::Choice;
use crate::base::settings::ROUTE;
use crate::base::vector::tabulate;
use crate::parallel::team::Outcome;
use crate::problems::design::distinct;
use crate::solvers::model::{Goal, Model};
use crate::solvers::reweighting::{reweight, step_work, times};

/// The work that [`solve`] is expected to take, if it can be used.
pub fn price(set: &Working, model: &Model) -> Option<f64> {
    let (outputs, m) = (set.design.outputs, set.design.nrows / set.design.outputs);
    let width = set.columns.len() / outputs;
    let fits = (8 * width * (m + 8 * width)) as f64 <= set.resources.copy_bytes;
    let is_possible = outputs > 1 && set.is_quadratic && fits && model.penalty.as_norms().is_some();
    (is_possible && set.plan.allows(Choice::Reweighting, true))
        .then(|| ROUTE.expected_inverses * step_work(width, outputs + m / 16))
}

/// Collective. Each rank solves for itself, and takes the first one's answer, since their products may round
/// differently.
pub fn solve(set: &Working, model: &mut Model, goal: Goal) -> Outcome {
    set.plan.count(Choice::Reweighting, 1);
    let (design, team, own) = (set.design, set.team, distinct(&set.own, set.design.outputs));
    let (m, counts) =
        (design.matrix.nrows(), tabulate(set.counts.len(), |rank| set.counts[rank] / design.outputs));
    let (width, roots) = (set.columns.len() / design.outputs, tabulate(m, |i| set.curvature[i].sqrt()));
    let (mut panel, at) = (vec![0.0; m * width], team.columns().own(&counts));
    let own_panel = &mut panel[m * at.start..m * at.end];
    design.source(&own).copy(design.matrix.part(&own), own_panel);
    for (column, mean) in own_panel.chunks_mut(m.max(1)).zip(set.means.iter().step_by(design.outputs)) {
        column.iter_mut().zip(&roots).for_each(|(a, root)| *a = (*a - mean) * root);
    }
    team.columns().gather(&mut panel, &counts, m)?;
    let panel = MatRef::from_column_major_slice(&panel, m, width);
    let gram = times(panel.transpose(), panel);
    let mut gram = tabulate(width * width, |at| gram[(at % width, at / width)]);
    team.rows().sum(&mut gram)?;

    let norms = model.penalty.as_norms().expect("it has a price");
    reweight(model, MatRef::from_column_major_slice(&gram, width, width), norms, goal, team)?;
    let mut news = [&[model.work][..], &model.x, &model.slope].concat();
    team.broadcast(&mut news)?;
    let (x, slope) = news[1..].split_at(model.x.len());
    (model.work, model.x, model.slope) = (news[0], x.to_vec(), slope.to_vec());
    Ok(())
}
