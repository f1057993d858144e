//! Every layout, precision and thread count against plain loops.

use std::sync::Arc;

use crate::common::{Random, assert_close};
use fpa_kernels::base::plan::UNPLANNED;
use fpa_kernels::base::vector::{Real, tabulate};
use fpa_kernels::losses::Datafit;
use fpa_kernels::matrices::{
    ColumnMajor, Complex, Flaw, Half, Held, Lines, Matrix, Packed, Reordered, RowMajor, Scaled, Shared,
    Sparse, Stacked, check_structure, threaded,
};
use fpa_kernels::parallel::pool::Pool;
use fpa_kernels::parallel::team::Team;
use fpa_kernels::parallel::threads::Threads;
use fpa_kernels::penalties::{Separable, Term};
use fpa_kernels::problems::design::Design;
use fpa_kernels::problems::pass::{Pass, Query};
use fpa_kernels::problems::spread::Spread;

/// Calls `check` on each way of storing the same random entries, which are exact in single precision.
fn each_storage<T: Real>(m: usize, n: usize, check: impl Fn(Shared<'_>, &dyn Fn(usize, usize) -> f64)) {
    let entries: Vec<f64> =
        Random(1).many(m * n).iter().map(|&a| if a.abs() < 0.4 { 0.0 } else { a }).collect();
    let entry = |i: usize, j: usize| entries[j * m + i];
    let by_columns = tabulate(m * n, |at| T::of(entries[at]));
    let by_rows = tabulate(m * (n + 3), |at| T::of(entry(at / (n + 3), (at % (n + 3)).min(n - 1))));
    let stored = || (0..m * n).filter(|&at| entries[at] != 0.0);
    let (values, rows): (Vec<T>, Vec<i32>) = stored().map(|at| (by_columns[at], (at % m) as i32)).unzip();
    let mut starts = vec![0; n + 1];
    stored().for_each(|at| starts[at / m + 1] += 1);
    (0..n).for_each(|j| starts[j + 1] += starts[j]);

    let columns = || Arc::new(ColumnMajor(Lines { data: &by_columns, count: n, length: m, stride: m }));
    check(columns(), &entry);
    let row_major = Arc::new(RowMajor(Lines { data: &by_rows, count: m, length: n, stride: n + 3 }));
    let sparse = Arc::new(Sparse { nrows: m, starts: &starts, rows: &rows, values: &values });
    check(row_major.clone(), &entry);
    check(sparse.clone(), &entry);
    let held = Held::new(row_major.clone()).of(&[0], Threads::ONE);
    check(Arc::new(held.of(&tabulate(n.div_ceil(3), |c| 3 * c), Threads::ONE)), &entry);
    let (stacked, factor) = (Stacked::new(vec![sparse, row_major]), |j: usize| 0.5 + (j % 3) as f64);
    check(Arc::new(Scaled { matrix: Arc::new(stacked), factors: tabulate(2 * n, factor) }), &|i, j| {
        factor(j) * entry(i, j % n)
    });
    check(Arc::new(Reordered { matrix: columns(), order: (0..n).rev().collect() }), &|i, j| {
        entry(i, n - 1 - j)
    });
}

fn check_products(matrix: Shared<'_>, entry: &dyn Fn(usize, usize) -> f64) {
    let (m, n, mut random) = (matrix.nrows(), matrix.ncols(), Random(2));
    for (step, threads) in [(1, 1), (1, 3), (3, 2), (40, 3)] {
        let pool = Pool::new(threads).unwrap();
        let (columns, threads): (Vec<usize>, _) = ((0..n).step_by(step).collect(), Threads::of(&pool));
        let (u, x, w) = (random.many(m), random.many(columns.len()), tabulate(m, |i| ((i + 1) % 3) as f64));
        let over_rows = |term: &dyn Fn(usize, usize) -> f64| {
            tabulate(columns.len(), |c| (0..m).map(|i| term(i, c)).sum())
        };
        let dots = over_rows(&|i, c| entry(i, columns[c]) * u[i]);
        assert_close(&threaded::dots(&*matrix, &columns, &u, threads), &dots);
        for count in [2, 15] {
            let several = tabulate(count * m, |at| u[at / count] * (1 + at % count) as f64);
            let expected = tabulate(count * dots.len(), |at| dots[at / count] * (1 + at % count) as f64);
            assert_close(&threaded::many_dots(&*matrix, &columns, count, &several, threads), &expected);
        }
        let product = tabulate(m, |i| columns.iter().zip(&x).map(|(&j, x)| entry(i, j) * x).sum());
        assert_close(&threaded::product(&*matrix, &columns, &x, threads), &product);

        let total: f64 = w.iter().sum();
        let means = over_rows(&|i, c| w[i] * entry(i, columns[c]) / total);
        let spread = Spread::measure(&*matrix, &columns, true, &w, &u, Team::of(threads)).unwrap();
        assert_close(&spread.means, &means);
        assert_close(&spread.squares, &over_rows(&|i, c| w[i] * (entry(i, columns[c]) - means[c]).powi(2)));
        assert_close(&spread.dots, &dots);

        let mut copy = vec![1.0; m * columns.len()];
        matrix.copy(matrix.part(&columns), &mut copy);
        assert_close(&copy, &tabulate(copy.len(), |at| entry(at % m, columns[at / m])));
    }
}

#[test]
fn products_agree_with_plain_loops() {
    for (m, n) in [(1, 1), (7, 13), (203, 1501), (13_001, 21), (5, 50_001), (40_000, 9), (140_000, 3)] {
        each_storage::<f64>(m, n, check_products);
        each_storage::<f32>(m, n, check_products);
    }
}

#[test]
fn complex_matrices_agree_with_plain_loops() {
    for (m, n) in [(1, 1), (7, 13), (101, 751), (6501, 11), (20_001, 3)] {
        let numbers = &Random(5).many(2 * m * n);
        // The real matrix's entry, given where a complex one's parts are.
        let entry = |at: &dyn Fn(usize, usize) -> usize, i: usize, j: usize| {
            let [re, im] = [0, 1].map(|part| numbers[2 * at(i / 2, j / 2) + part]);
            [[re, -im], [im, re]][i % 2][j % 2]
        };
        let rows = RowMajor(Lines { data: numbers, count: m, length: 2 * n, stride: 2 * n });
        check_products(Arc::new(Complex::interleaved(Arc::new(rows))), &|i, j| {
            entry(&|i, j| i * n + j, i, j)
        });

        let (re, im): (&[Half<f64, 0>], &[Half<f64, 1>]) =
            (bytemuck::cast_slice(numbers), bytemuck::cast_slice(numbers));
        let columns = Complex::split(
            Arc::new(ColumnMajor(Lines { data: re, count: n, length: m, stride: m })),
            Arc::new(ColumnMajor(Lines { data: im, count: n, length: m, stride: m })),
        );
        check_products(Arc::new(columns), &|i, j| entry(&|i, j| j * m + i, i, j));

        let height = m.div_ceil(3);
        let (starts, rows) =
            (&tabulate(n + 1, |j| (j * height) as i32), &tabulate(n * height, |at| (at % height * 3) as i32));
        let sparse = Complex::split(
            Arc::new(Sparse { nrows: m, starts, rows, values: re }),
            Arc::new(Sparse { nrows: m, starts, rows, values: im }),
        );
        let stored = |i: usize, j: usize| {
            if (i / 2).is_multiple_of(3) { entry(&|i, j| j * height + i / 3, i, j) } else { 0.0 }
        };
        let mut listed = Vec::new();
        sparse.list(1, 1..2 * m - 1, &mut listed);
        assert_eq!(
            listed,
            (1..2 * m - 1).filter(|i| i / 2 % 3 == 0).map(|i| (i, stored(i, 1))).collect::<Vec<_>>()
        );
        check_products(Arc::new(sparse), &stored);
    }
}

#[test]
fn bytes_and_genotypes_agree_with_plain_loops() {
    for (m, n) in [(1usize, 1), (35, 13), (203, 701), (20_002, 9)] {
        let (length, mut random) = (m.div_ceil(4), Random(4));
        let data = &tabulate(n * (m + 1), |_| (128.0 * random.one()) as i8);
        let lines = Lines { data, count: n, length: m, stride: m + 1 };
        check_products(Arc::new(ColumnMajor(lines)), &|i, j| data[j * (m + 1) + i].into());
        check_products(Arc::new(RowMajor(lines)), &|i, j| data[i * (m + 1) + j].into());

        let (data, means): (&[u8], _) = (bytemuck::cast_slice(data), &random.many(n));
        let code = |i: usize, j: usize| usize::from(data[j * (length + 1) + i / 4] >> (i % 4 * 2) & 3);
        let packed = Packed { bytes: Lines { data, count: n, length, stride: length + 1 }, nrows: m, means };
        let count =
            |j: usize, values: [f64; 4]| (0..m).filter(|i| i % 5 > 0).map(|i| values[code(i, j)]).sum();
        assert_eq!(
            packed.tally(|i| i % 5 > 0, Threads::ONE),
            tabulate(n, |j| [count(j, [2.0, 0.0, 1.0, 0.0]), count(j, [1.0, 0.0, 1.0, 1.0])])
        );
        check_products(Arc::new(packed), &|i, j| [2.0, means[j], 1.0, 0.0][code(i, j)]);
    }
}

#[test]
fn a_pass_that_skips_columns_gives_the_responses_of_one_that_does_not() {
    each_storage::<f64>(150, 900, |matrix, entry| {
        let (m, n, lam, mut random) = (150, matrix.ncols(), 9.0, Random(3));
        let pool = Pool::new(2).unwrap();
        let (threads, mut u) = (Threads::of(&pool), random.many(m));
        let datafit = Datafit::named("squared", &[], u.clone(), vec![1.0; m], false).unwrap();
        let penalty = Separable::new(
            vec![Term { l1: lam, l2: 0.0, lower: f64::NEG_INFINITY, upper: f64::INFINITY }],
            n,
        );
        let (design, slopes) =
            Design::new(matrix, &tabulate(n, |j| j), &datafit, &u, Team::of(threads)).unwrap();
        let mut pass = Pass::new(&design, &penalty, 0..n, u.clone(), slopes);
        let (x, steps) = (tabulate(n, |j| f64::from(j % 50 == 0)), vec![0.01; n]);
        for _ in 0..40 {
            u.iter_mut().for_each(|u| *u += 0.02 * random.one());
            let query = Query {
                plan: &UNPLANNED,
                design: &design,
                datafit: &datafit,
                penalty: &penalty,
                x: &x,
                row_slope: &u,
                loss_value: 1.0,
                blur: 0.0,
                steps: Some(&steps),
            };
            let (found, mut z) = (pass.run(query, Team::of(threads)).unwrap(), x.clone());
            found.moved.iter().zip(&found.responses).for_each(|(&j, &response)| z[j] = response);
            let slopes = tabulate(n, |j| (0..m).map(|i| entry(i, j) * u[i]).sum::<f64>());
            let soft = |v: f64| v.signum() * (v.abs() - 0.01 * lam).max(0.0);
            assert_close(&z, &tabulate(n, |j| soft(x[j] + 0.01 * slopes[j])));
            assert_close(&[found.dual.scale], &[lam / slopes.iter().fold(lam, |most, v| v.abs().max(most))]);
        }
        assert!(pass.passes < 20.0 || n > 900);
    });
}

#[test]
fn flaws_of_a_sparse_structure_are_found() {
    let flaw = |starts: &[i64], rows: &[i64]| check_structure(starts, rows, 4, Threads::ONE);
    assert_eq!(flaw(&[0, 2, 2, 4], &[1, 3, 0, 2]), None);
    assert_eq!(flaw(&[0, 2, 2, 4], &[1, 2, 3, 3]), Some(Flaw::Untidy));
    assert_eq!(flaw(&[0, 2, 2, 4], &[3, 1, 0, 4]), Some(Flaw::IndexOutOfRange));
    assert_eq!(flaw(&[0, 1], &[-1]), Some(Flaw::IndexOutOfRange));
    assert_eq!(flaw(&[0, 3, 2, 4], &[0, 1, 2, 3]), Some(Flaw::BadPointers));
    assert_eq!(flaw(&[0, 5], &[0]), Some(Flaw::BadPointers));
}
