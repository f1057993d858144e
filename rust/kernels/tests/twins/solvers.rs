//! Each solver of the subproblem against a naive twin, on one rank and on several.

use crate::common::{Random, assert_near, on_ranks};
use faer::Mat;
use fpa_kernels::base::vector::{Real, dot, pick, tabulate};
use fpa_kernels::parallel::team::Team;
use fpa_kernels::penalties::{Grouped, Penalty, Separable, Term};
use fpa_kernels::solvers::active_set::ActiveSet;
use fpa_kernels::solvers::anderson::accelerate;
use fpa_kernels::solvers::descent::descend;
use fpa_kernels::solvers::gram::Gram;
use fpa_kernels::solvers::inverse::Inverse;
use fpa_kernels::solvers::model::{Goal, Hessian, Model};
use fpa_kernels::solvers::newton::Newton;
use fpa_kernels::solvers::system::Factor;

type Square = Vec<Vec<f64>>;

/// The products of `k` correlated columns of unit length, and their products with a target.
fn correlations(m: usize, k: usize) -> (Square, Vec<f64>) {
    let mut random = Random(4);
    let (common, target) = (random.many(m), random.many(m));
    let columns = tabulate(k, |_| {
        let column = tabulate(m, |i| random.one() + 0.7 * common[i]);
        tabulate(m, |i| column[i] / dot(&column, &column).sqrt())
    });
    (
        tabulate(k, |i| tabulate(k, |j| dot(&columns[i], &columns[j]))),
        tabulate(k, |i| dot(&columns[i], &target)),
    )
}

fn times(matrix: &Square, within: &[usize], v: &[f64]) -> Vec<f64> {
    within.iter().map(|&i| dot(&pick(&matrix[i], within), v)).collect()
}

/// Each rank gives a share of every entry.
fn admit<T: Real>(gram: &mut Gram<T>, matrix: &Square, numbers: &[usize], team: Team) {
    let all = [gram.numbers(), numbers].concat();
    let admitted = gram.admit(numbers, true, team, |slots, mut out| {
        for (c, slot) in slots.enumerate() {
            (0..slot).for_each(|row| out[(row, c)] += T::of(matrix[all[row]][all[slot]] / team.size as f64));
        }
        Ok(())
    });
    admitted.unwrap();
}

#[test]
fn a_gram_matrix_multiplies_as_columns_come_and_go() {
    let (matrix, _) = correlations(30, 700);
    on_ranks(|team| {
        let (mut gram, mut random) = (Gram::<f64>::new(team.size, team.rank), Random(5));
        for share in [-0.9, 0.5, 0.0, 1.0, -0.5] {
            let numbers: Vec<usize> = (0..700).filter(|_| random.one() < share).collect();
            let kept: Vec<usize> =
                (0..gram.numbers().len()).filter(|&s| numbers.contains(&gram.numbers()[s])).collect();
            gram.keep(&kept, team.threads);
            let new: Vec<usize> = numbers.iter().copied().filter(|n| !gram.numbers().contains(n)).collect();
            admit(&mut gram, &matrix, &new, team);
            let roots = tabulate(numbers.len(), |i| 1.0 + i as f64);
            let scaled = |v: &[f64]| tabulate(v.len(), |i| v[i] * roots[i]);
            // With few zeros, a large matrix is read by one triangle.
            for zeros in [0.0, -0.9] {
                let v = tabulate(numbers.len(), |_| random.one().max(zeros) - zeros);
                let ours = gram.view(&numbers, &scaled(&roots), team).image(&v).unwrap();
                assert_near(&ours, &scaled(&times(&matrix, &numbers, &scaled(&v))), 1e-12);
            }
        }
    });
}

#[test]
fn an_inverse_solves_as_coordinates_enter_and_leave() {
    let (matrix, _) = correlations(500, 330);
    on_ranks(|team| {
        let (mut inverse, mut live) = (Inverse::<f64>::default(), Vec::new());
        inverse.clear(330, team);
        for (leaving, entering) in
            [(vec![], 0..130), (vec![], 130..300), (vec![7, 299, 0], 300..300), (vec![150], 300..330)]
        {
            let border = Mat::from_fn(entering.end, entering.len(), |i, j| matrix[i][entering.start + j]);
            let probe = inverse.probe(&leaving, border.as_ref(), team).unwrap();
            assert!(inverse.commit(probe, &tabulate(leaving.len() + entering.len(), |i| i), team));
            live.retain(|i| !leaving.contains(i));
            live.extend(entering);
            let (x, mut right) = (tabulate(live.len(), |i| (i as f64).sin()), vec![0.0; inverse.order()]);
            live.iter().zip(times(&matrix, &live, &x)).for_each(|(&i, entry)| right[i] = entry);
            assert_near(&pick(&inverse.times(&right, team).unwrap(), &live), &x, 1e-10);
        }
        let too_small = Mat::from_fn(331, 1, |i, _| if i < 330 { matrix[i][5] } else { 0.9 });
        let probe = inverse.probe(&[], too_small.as_ref(), team).unwrap();
        assert!(!inverse.commit(probe, &[0], team));
    });
}

fn penalties(k: usize) -> Vec<Box<dyn Penalty>> {
    let term = |l1, l2, lower, upper| Term { l1, l2, lower, upper };
    let (lasso, nothing) =
        (term(0.05, 0.0, f64::NEG_INFINITY, f64::INFINITY), term(0.0, 0.0, f64::NEG_INFINITY, f64::INFINITY));
    let mixed =
        [lasso, term(0.02, 0.3, -0.2, 9.0), term(0.0, 0.0, 0.0, 0.3), term(0.1, 0.0, 0.0, 0.0), lasso];
    vec![
        Box::new(Separable::new(vec![lasso], k)),
        Box::new(Separable::new(tabulate(k, |j| mixed[j % 5]), k)),
        Box::new(Grouped::new(
            Separable::new(vec![nothing], k),
            tabulate(k / 4 + 1, |g| 4 * g),
            vec![0.1; k / 4],
        )),
    ]
}

/// Cyclic proximal steps on one block at a time.
fn twin(matrix: &Square, slope: &[f64], penalty: &dyn Penalty) -> Vec<f64> {
    let mut x = vec![0.0; slope.len()];
    for block in (0..4000).flat_map(|_| 0..penalty.blocks()) {
        let at = penalty.columns(block..block + 1);
        let steps = vec![1.0 / at.len() as f64; at.len()];
        let mut z: Vec<f64> =
            at.clone().map(|j| x[j] + steps[0] * (slope[j] - dot(&matrix[j], &x))).collect();
        penalty.prox(block..block + 1, &mut z, &steps, 1.0);
        x[at].copy_from_slice(&z);
    }
    x
}

fn check_solvers<T: Real>(accuracy: f64) {
    for (m, k) in [(200, 120), (40, 120)] {
        let ((matrix, slope), all) = (correlations(m, k), tabulate(k, |i| i));
        for penalty in penalties(k) {
            let (penalty, goal) = (&*penalty, Goal::exactly(1e-2 * accuracy));
            let expected = twin(&matrix, &slope, penalty);
            on_ranks(|team| {
                let mut gram = Gram::<T>::new(team.size, team.rank);
                admit(&mut gram, &matrix, &all, team);
                let hessian = gram.view(&all, &vec![1.0; k], team);
                let check = |solve: &dyn Fn(&mut Model) -> bool| {
                    let mut model = Model::new(penalty, vec![1.0; k], vec![0.0; k], slope.clone());
                    assert!(solve(&mut model));
                    assert_near(&model.x, &expected, accuracy);
                    let image = times(&matrix, &all, &model.x);
                    assert_near(&tabulate(k, |i| model.slope[i] + image[i]), &slope, accuracy);
                };
                check(&|model| descend(model, &hessian, goal, 1e12).unwrap());
                check(&|model| accelerate(model, &hessian, goal, 1e12).unwrap());
                check(&|model| {
                    Newton::new::<T>().solve(model, &hessian, &mut Factor::default(), goal, 1e12).unwrap()
                });
                if let Some(terms) = penalty.as_separable() {
                    check(&|model| {
                        ActiveSet::new::<T>()
                            .solve(model, terms, &hessian, &mut Factor::default(), goal, 1e12)
                            .unwrap()
                    });
                }
            });
        }
    }
}

#[test]
fn descent_newton_and_the_active_set_method_find_the_minimiser() {
    check_solvers::<f64>(1e-5);
    check_solvers::<f32>(3e-3);
}

#[test]
fn extrapolation_spares_products_on_groups_and_never_ends_uphill() {
    let ((matrix, slope), all) = (correlations(40, 120), tabulate(120, |i| i));
    let (penalty, goal) = (&*penalties(120).pop().unwrap(), Goal::exactly(1e-5));
    on_ranks(|team| {
        let mut gram = Gram::<f64>::new(team.size, team.rank);
        admit(&mut gram, &matrix, &all, team);
        let hessian = gram.view(&all, &[1.0; 120], team);
        // Too small a diagonal makes the steps far too long.
        let start = |diagonal: f64| Model::new(penalty, vec![diagonal; 120], vec![0.0; 120], slope.clone());
        let [fast, plain] = [accelerate, descend].map(|solve| {
            let mut model = start(1.0);
            assert!(solve(&mut model, &hessian, goal, 1e12).unwrap());
            model.steps_taken
        });
        assert!(2 * fast < plain, "{fast} products against {plain}");
        for diagonal in [1.0, 1e-6] {
            let values = [1.0, 1e4, 3e4, 1e5, 3e5, 1e12].map(|limit| {
                let mut model = start(diagonal);
                accelerate(&mut model, &hessian, goal, limit).unwrap();
                penalty.value(0..30, &model.x) - 0.5 * (dot(&slope, &model.x) + dot(&model.slope, &model.x))
            });
            assert!(
                values[0] <= 0.0 && values[5] < values[0] && values.iter().all(|&v| v >= values[5] - 1e-9)
            );
        }
    });
}
