//! The vector kernels against plain loops, at lengths around their batches.

use crate::common::{Random, assert_near};
use fpa_kernels::base::vector::{
    add_dots, add_multiples, collect, largest, positions, short_sum, sums_along, tabulate,
};

#[test]
fn kernels_agree_with_plain_loops() {
    let mut random = Random(9);
    for len in [0, 1, 3, 8, 15, 16, 17, 63, 64, 65, 200] {
        let (a, b) = (random.many(len), random.many(len));
        let products = tabulate(len, |i| a[i] * b[i]);
        let dot: f64 = products.iter().sum();
        assert_eq!(collect(a.iter().zip(&b).map(|(a, b)| a * b)), products);
        assert_eq!(
            positions([&a, &b], |[a, b]| a < b),
            (0..len).filter(|&i| a[i] < b[i]).collect::<Vec<_>>()
        );
        assert_near(&sums_along([&a, &b], |[a, b]| [a * b, 1.0]), &[dot, len as f64], 1e-13);
        assert_near(&[short_sum(&a, &b, |a, b| a * b), 1.0], &[dot, 1.0], 1e-13);

        let (lines, factors, mut sums) = (random.many(7 * len), random.many(7), a.clone());
        add_multiples(|v| &lines[v * len..][..len], &factors, &mut sums);
        assert_eq!(
            sums,
            tabulate(len, |i| (0..7).fold(a[i], |sum, v| sum + factors[v] * lines[v * len + i]))
        );

        // Small integers are summed exactly.
        let (whole, mut dots) = (tabulate(5 * len, |_| (100.0 * random.one()) as i16), [0f32; 5]);
        add_dots(|v| &whole[v * len..][..len], &tabulate(len, |i| i as f32), &mut dots);
        for (v, dot) in dots.into_iter().enumerate() {
            assert_eq!(dot, (0..len).map(|i| f32::from(whole[v * len + i]) * i as f32).sum::<f32>());
        }
    }
}

#[test]
fn a_nan_is_not_taken_for_small() {
    assert_eq!([largest(&[1.0, -3.0]), largest(&[0.0])], [3.0, 1e-300]);
    assert!(largest(&[1.0, f64::NAN]).is_nan());
}
