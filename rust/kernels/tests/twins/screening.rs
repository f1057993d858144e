//! Screening's KKT check of several dual points, against a look at every column at each.

use std::sync::Arc;

use crate::common::Random;
use fpa_kernels::base::plan::Plan;
use fpa_kernels::base::vector::{dot, largest, tabulate};
use fpa_kernels::losses::Datafit;
use fpa_kernels::matrices::{ColumnMajor, Lines};
use fpa_kernels::parallel::team::Team;
use fpa_kernels::parallel::threads::Threads;
use fpa_kernels::penalties::{Penalty, Separable, Term};
use fpa_kernels::problems::design::Design;
use fpa_kernels::problems::pass::Pass;
use fpa_kernels::problems::screening::DualAt;

#[test]
fn a_dual_point_that_strays_from_the_line_is_checked_for_itself() {
    let (m, n, mut random, team) = (40, 60, Random(4), Team::of(Threads::ONE));
    let (data, weights) = (&random.many(m * n), tabulate(m, |i| 0.5 + (i % 3) as f64));
    let datafit = &Datafit::named("squared", &[], vec![0.0; m], weights, false).unwrap();
    let penalty =
        &Separable::new(vec![Term { l1: 1.0, l2: 0.0, lower: f64::NEG_INFINITY, upper: f64::INFINITY }], n);
    let top = |u: &[f64]| largest(&tabulate(n, |j| dot(&data[j * m..][..m], u)));
    let mut failures_between = 0;
    for draw in 0..300 {
        let (count, first, last, aside) = (1 + draw % 9, random.many(m), random.many(m), random.many(m));
        let (low, stray) = (1.02 * top(&last), 0.5 * random.one());
        let high = 1.02 * top(&first).max(low);
        let duals = tabulate(count, |t| {
            let share = t as f64 / (count - 1).max(1) as f64;
            let off = if t == draw % 5 { stray } else { 0.0 };
            let u = tabulate(m, |i| first[i] + share * (last[i] - first[i]) + off * aside[i]);
            // Now and then the strengths do not fall.
            (u, (high + share * (low - high)) * if draw % 7 == 0 && t == 2 { 0.7 } else { 1.0 })
        });
        let wanted = duals.iter().take_while(|(u, strength)| top(u) <= *strength).count();
        failures_between += usize::from(0 < wanted && wanted + 1 < count);

        let matrix = Arc::new(ColumnMajor(Lines { data, count: n, length: m, stride: m }));
        let (design, slopes) = Design::new(matrix, &tabulate(n, |j| j), datafit, &first, team).unwrap();
        let mut pass = Pass::new(&design, penalty, 0..n, first, slopes);
        assert!(pass.screen(&*penalty.scaled(high), &vec![0.0; n]).is_empty());
        let duals: Vec<_> =
            duals.iter().map(|(slope, strength)| DualAt { slope, strength: *strength }).collect();
        assert_eq!(
            pass.check_discarded(&design, datafit, penalty, &duals, &Plan::new(), team).unwrap(),
            wanted,
            "draw {draw}"
        );
    }
    assert!(failures_between > 10, "{failures_between}");
}
