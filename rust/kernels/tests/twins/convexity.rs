//! Losses and penalties against their definitions, at seeded random points.

use crate::common::{Random, assert_close};
use fpa_kernels::base::vector::{dot, tabulate};
use fpa_kernels::losses::{Curvature, Datafit};
use fpa_kernels::parallel::team::Team;
use fpa_kernels::parallel::threads::Threads;
use fpa_kernels::penalties::{DualPoint, Grouped, Moduli, Penalty, Separable, Term};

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
        let datafit = Datafit::named(name, &[], targets, weights, true).unwrap();
        let value = |z: &[f64], c: f64| {
            (0..77).map(|i| datafit.weights[i] * formula(z[i] + c, datafit.targets[i])).sum::<f64>()
        };
        let [here, there] = [3.0, 900.0].map(|size| {
            datafit.evaluate(tabulate(77, |_| size * random.one()), Team::of(Threads::ONE)).unwrap()
        });
        for (at, other) in [(&here, &there), (&there, &here)] {
            assert_close(&[at.value], &[value(&at.z, at.intercepts[0])]);
            assert!([-1e-4, 1e-4].iter().all(|shift| value(&at.z, at.intercepts[0] + shift) >= at.value));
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

/// Slopes and Hessians against differences, and each gap against the value at other predictions.
#[test]
fn further_losses_agree_with_their_own_differences() {
    let (mut random, team) = (Random(3), Team::of(Threads::ONE));
    let counts = tabulate(30, |i| (i % 3) as f64);
    let subjects = tabulate(30, |i| {
        [i / 15 * 5, i / 15 * 5 + i % 5 * (i % 2) / 2, i / 15 * 5 + i % 5 + 1, usize::from(i % 3 > 0)]
    });
    let subjects: Vec<f64> = subjects.into_flattened().into_iter().map(|number| number as f64).collect();
    let cases: [(&str, &[f64], Vec<f64>); 8] = [
        ("huber", &[0.7], random.many(30)),
        ("tweedie", &[1.0, 1.0], counts.clone()),
        ("tweedie", &[1.4, 1.0], counts.clone()),
        ("tweedie", &[2.0, 1.0], counts.iter().map(|count| count + 0.5).collect()),
        ("squared", &[2.0], random.many(60)),
        ("multinomial", &[3.0], counts),
        ("cox", &[0.0], subjects.clone()),
        ("cox", &[1.0], subjects),
    ];
    for (name, settings, targets) in cases {
        let datafit =
            Datafit::named(name, settings, targets, tabulate(30, |i| (i % 4) as f64), true).unwrap();
        let (z, v) = (random.many(30 * datafit.outputs), random.many(30 * datafit.outputs));
        let along = |t: f64| datafit.evaluate(tabulate(z.len(), |i| z[i] + t * v[i]), team).unwrap();
        let (at, [before, after]) = (along(0.0), [-1e-5, 1e-5].map(along));
        assert!(((before.value - after.value) / 2e-5 - dot(&at.slope, &v)).abs() < 1e-6, "{name}");
        if let Some(coupled) = Curvature::new(&datafit, &at, Default::default(), team).unwrap().coupled {
            let product = coupled.times(std::slice::from_ref(&v), team).unwrap().remove(0);
            assert!(
                (0..v.len()).all(|i| ((before.slope[i] - after.slope[i]) / 2e-5 - product[i]).abs() < 1e-6),
                "{name}"
            );
        }
        for scale in [0.0, 0.5, 0.99] {
            let (gap, mut other) = (datafit.gap(&at, &at.slope, scale, team).unwrap(), along(0.0));
            for _ in 0..300 {
                let next = tabulate(z.len(), |i| other.z[i] + 0.05 * (other.slope[i] - scale * at.slope[i]));
                other = datafit.evaluate(next, team).unwrap();
            }
            let fall = at.value - other.value + scale * (dot(&at.slope, &z) - dot(&at.slope, &other.z));
            assert!(fall <= gap * (1.0 + 1e-8) && gap <= 20.0 * fall, "{name} at {scale}: {gap} and {fall}");
        }
    }
}

fn random_penalty(random: &mut Random, grouped: bool) -> (Box<dyn Penalty>, Vec<Term>) {
    let is_plain = grouped && random.one() > 0.5;
    let terms = tabulate(6, |_| {
        if is_plain {
            return Term { l1: 0.0, l2: 0.0, lower: f64::NEG_INFINITY, upper: f64::INFINITY };
        }
        let mut either = |choices: [f64; 4]| choices[(2.0 * (random.one() + 1.0)) as usize];
        let (l1, l2) = (either([0.0, 0.1, 0.5, 1.0]), either([0.0, 0.0, 1e-3, 2.0]));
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

#[test]
fn a_penalty_on_moduli_has_its_prox_conjugate_change_and_hessian() {
    let mut random = Random(6);
    for (round, width) in (0..400).map(|round| (round, 1 + round / 2 % 2)) {
        let term =
            |j: usize| Term { l1: 0.2 + 0.1 * j as f64, l2: (round % 3) as f64, lower: -1e9, upper: 1e9 };
        let within = Separable::new(tabulate(6, term), 6);
        let penalty = match round % 2 {
            0 => Moduli::new(Box::new(within), width),
            _ => Moduli::new(Box::new(Grouped::new(within, vec![0, 4, 6], vec![0.7, 0.0])), width),
        };
        let (all, v) = (|| 0..penalty.blocks(), tabulate(12, |_| 2.0 * random.one()));
        let prox = |v: &[f64]| {
            let mut z = v.to_vec();
            penalty.prox(all(), &mut z, &[1.0; 12], 1.0);
            z
        };
        let (z, along) = (prox(&v), random.many(12));
        let objective =
            |x: &[f64]| penalty.value(all(), x) + (0..12).map(|j| (x[j] - v[j]).powi(2) / 2.0).sum::<f64>();
        let dual = penalty.dual(DualPoint { x: &z, v: &v, noise: &|_| 0.0, loss_value: 1.0 });
        for size in [1e-4, 1.0, 1e3] {
            let x = tabulate(12, |j| z[j] + size * along[j]);
            assert!(objective(&x) >= objective(&z));
            assert!(
                dual.scale * dot(&v, &x) - penalty.value(all(), &x) <= dual.scale * dual.conjugate + 1e-9
            );
        }
        // A change that is all but lost in the rounding of the values is still that of the subgradient `v -
        // z`.
        let near = tabulate(12, |j| z[j] * (1.0 + 1e-15 * along[j]));
        let expected: f64 = (0..12).map(|j| (v[j] - z[j]) * (near[j] - z[j])).sum();
        assert!((penalty.change(all(), &z, &near) - expected).abs() < 1e-20);
        // On the face, the prox's derivative is the inverse of `I + H`.
        let (face, moved) = (penalty.face(&z), prox(&tabulate(12, |j| v[j] + 1e-7 * along[j])));
        let step = tabulate(face.free.len(), |i| (moved[face.free[i]] - z[face.free[i]]) / 1e-7);
        let errors = face
            .times(&step)
            .into_iter()
            .zip(&step)
            .zip(&face.free)
            .map(|((bent, step), &j)| bent + step - along[j]);
        assert!(errors.into_iter().all(|error| error.abs() < 1e-3));
    }
}
