//! The working set's response, by whichever route, against the conditions for a minimiser of its model.

use std::sync::Arc;

use crate::common::{Random, on_ranks};
use fpa_kernels::base::plan::Plan;
use fpa_kernels::base::vector::{dot, sum, tabulate};
use fpa_kernels::losses::Datafit;
use fpa_kernels::matrices::{ColumnMajor, Lines, Shared, Sparse};
use fpa_kernels::penalties::{Separable, Term};
use fpa_kernels::problems::design::Design;
use fpa_kernels::problems::pass::Pass;
use fpa_kernels::problems::subproblem::{Memory, Request, Subproblem};

/// No memory means products with the columns in place; few rows, a Gram matrix; and many sparse ones, the
/// copy.
#[test]
fn responses_are_stationary_as_the_set_changes() {
    for (m, n, density, memory) in
        [(300, 90, 1.0, 0.0), (300, 90, 1.0, 1e9), (900, 90, 0.05, 1e9), (70_000, 30, 0.01, 2e6)]
    {
        let mut random = Random(6);
        let entries =
            tabulate(m * n, |_| if random.one().abs() <= density { 0.5 + random.one() } else { 0.0 });
        let (targets, weights) = (random.many(m), tabulate(m, |i| (i % 3) as f64));
        let datafit = &Datafit::named("squared", &[], targets, weights, true).unwrap();
        let lam = 0.1 * (density * m as f64).sqrt();
        let penalty = &Separable::new(
            vec![Term { l1: lam, l2: 0.0, lower: f64::NEG_INFINITY, upper: f64::INFINITY }],
            n,
        );
        on_ranks(|team| {
            let edges = &tabulate(team.size + 1, |rank| n * rank * rank / (team.size * team.size));
            let own = edges[team.rank]..edges[team.rank + 1];
            let data = &entries[m * own.start..m * own.end];
            let (rows, values): (Vec<i32>, Vec<f64>) =
                (0..).zip(data).filter(|(_, a)| **a != 0.0).map(|(at, a)| (at % m as i32, a)).unzip();
            let starts =
                tabulate(own.len() + 1, |j| data[..m * j].iter().filter(|a| **a != 0.0).count() as i32);
            let matrix: Shared = match density < 1.0 {
                true => Arc::new(Sparse { nrows: m, starts: &starts, rows: &rows, values: &values }),
                false => Arc::new(ColumnMajor(Lines { data, count: own.len(), length: m, stride: m })),
            };
            let at = &datafit.evaluate(vec![0.0; m], team).unwrap();
            let (design, slopes) =
                Design::new(matrix, &tabulate(own.len(), |j| j), datafit, &at.slope, team).unwrap();
            let (design, x) = (&design, &vec![0.0; own.len()]);
            let pass = &Pass::new(design, penalty, own.clone(), at.slope.clone(), slopes);
            let (memory, plan) = (Memory { matrix: 0.0, lanes: 1.0, spare: memory }, &Plan::new());
            let mut subproblem = Subproblem::new(design, datafit, memory, plan, team).unwrap();
            for step in [3, 2, 1, 2] {
                let blocks = &tabulate(n / step, |i| i * step);
                let request = Request {
                    design,
                    datafit,
                    penalty,
                    edges,
                    blocks,
                    at,
                    x,
                    pass,
                    plan,
                    wanted_gap: 0.0,
                    gap: None,
                    kept_share: 1.0,
                    was_shortened: false,
                };
                let (columns, responses) = subproblem.respond(request, team).unwrap();
                subproblem.restart();
                let mut whole = vec![0.0; n];
                columns.iter().zip(responses).for_each(|(j, z)| whole[own.start + j] = z);
                team.sum(&mut whole).unwrap();
                let z = tabulate(m, |i| sum(&tabulate(n, |j| entries[j * m + i] * whole[j])));
                let slope = datafit.evaluate(z, team).unwrap().slope;
                for &j in blocks {
                    let v = dot(&entries[j * m..][..m], &slope) / lam;
                    let violation =
                        if whole[j] == 0.0 { v.abs() - 1.0 } else { (v - whole[j].signum()).abs() };
                    // The first response is asked to be only roughly right.
                    assert!(step == 3 || violation < 1e-3, "{violation} in {m} x {n} on {} ranks", team.size);
                }
            }
        });
    }
}
