//! Losses and penalties against their definitions, at seeded random points.

use crate::common::{Random, assert_close};
use fpa_kernels::base::vector::{dot, tabulate};
use fpa_kernels::losses::{Datafit, by_name};
use fpa_kernels::parallel::team::Team;
use fpa_kernels::parallel::threads::Threads;
use fpa_kernels::penalties::{DualPoint, Grouped, Penalty, Separable, Term};

#[test]
fn losses_have_their_values_slopes_and_conjugates() {
    type Formula = fn(f64, f64) -> f64;
    let formulas: [(&str, Formula); 3] = [
        ("squared", |z, b| (z - b).powi(2) / 2.0),
        ("logistic", |z, b| (-b * z).max(0.0) + (-z.abs()).exp().ln_1p()),
        ("squared_hinge", |z, b| (1.0 - b * z).max(0.0).powi(2)),
    ];
    let mut random = Random(1);
    for (name, formula) in formulas {
        let (targets, weights) = (tabulate(77, |_| random.one().signum()), tabulate(77, |i| (i % 3) as f64));
        let datafit = Datafit { loss: by_name(name, &[]).unwrap(), targets, weights, has_intercept: true };
        let value = |z: &[f64], c: f64| {
            (0..77).map(|i| datafit.weights[i] * formula(z[i] + c, datafit.targets[i])).sum::<f64>()
        };
        let [here, there] = [3.0, 900.0].map(|size| {
            datafit.evaluate(tabulate(77, |_| size * random.one()), 0.0, Team::of(Threads::ONE)).unwrap()
        });
        for (at, other) in [(&here, &there), (&there, &here)] {
            assert_close(&[at.value], &[value(&at.z, at.intercept)]);
            assert!([-1e-4, 1e-4].iter().all(|shift| value(&at.z, at.intercept + shift) >= at.value));
            // Against the slope at another point, the Fenchel-Young gap is the Bregman distance from it.
            let step = tabulate(77, |i| at.z[i] - other.z[i]);
            let distance = at.value - other.value + dot(&other.slope, &step);
            assert_close(
                &[datafit.gap(at, &other.slope, 1.0 - 1e-13, Team::of(Threads::ONE)).unwrap() / distance],
                &[1.0],
            );
        }
        let step: Vec<f64> = random.many(77).iter().map(|step| 1e-30 * step).collect();
        assert_close(
            &[datafit.advance(&here, &step, Team::of(Threads::ONE)).unwrap().1 / dot(&here.slope, &step)],
            &[-1.0],
        );
    }
}

fn random_penalty(random: &mut Random, grouped: bool) -> (Box<dyn Penalty>, Vec<Term>) {
    let terms = tabulate(6, |_| {
        let mut either = |choices: [f64; 4]| choices[(2.0 * (random.one() + 1.0)) as usize];
        let (l1, l2) =
            (either([0.0, 0.1, 0.5, 1.0]), if grouped { 0.0 } else { either([0.0, 0.0, 1e-3, 2.0]) });
        Term { l1, l2, lower: either([-1e3, -0.3, 0.0, 0.1]), upper: either([0.1, 0.5, 1e3, 1e3]) }
    });
    let separable = Separable::new(terms.clone(), 6);
    (
        if grouped {
            Box::new(Grouped::new(separable, vec![0, 3, 4, 6], vec![0.7, 0.0, 2.0]))
        } else {
            Box::new(separable)
        },
        terms,
    )
}

#[test]
fn no_feasible_point_beats_a_prox_or_a_conjugate_bound() {
    let mut random = Random(2);
    for round in 0..2000 {
        let (penalty, terms) = random_penalty(&mut random, round % 2 == 0);
        let all = || 0..penalty.blocks();
        let (v, steps) =
            (tabulate(6, |_| 3.0 * random.one()), tabulate(6, |_| 10f64.powf(2.0 * random.one())));
        let mut z = v.clone();
        penalty.prox(all(), &mut z, &steps, 0.5);
        let objective = |x: &[f64]| {
            penalty.value(all(), x) + (0..6).map(|j| (x[j] - v[j]).powi(2) / steps[j]).sum::<f64>()
        };
        let dual = penalty.dual(DualPoint { x: &z, v: &v, noise: &|_| 0.0, loss_value: 1.0 });
        for size in [1e-5, 1e-2, 1.0, 1e3] {
            let x = tabulate(6, |j| terms[j].clip(z[j] + size * random.one()));
            assert!(objective(&x) >= objective(&z) * (1.0 - 1e-13));
            assert_close(
                &[penalty.change(all(), &z, &x)],
                &[penalty.value(all(), &x) - penalty.value(all(), &z)],
            );
            let bound = dual.scale * (dual.conjugate + dual.unproven);
            assert!(dual.scale * dot(&v, &x) - penalty.value(all(), &x) <= bound + 1e-9);
        }
    }
}
