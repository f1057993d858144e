/// Seeded numbers between -1 and 1.
pub struct Random(pub u64);

impl Random {
    pub fn one(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 40) as f64 / f64::from(1 << 23) - 1.0
    }

    pub fn many(&mut self, len: usize) -> Vec<f64> {
        (0..len).map(|_| self.one()).collect()
    }
}

pub fn assert_close(ours: &[f64], expected: &[f64]) {
    assert_eq!(ours.len(), expected.len());
    for (ours, expected) in ours.iter().zip(expected) {
        assert!((ours - expected).abs() <= 1e-10 * (1.0 + expected.abs()), "{ours} is not {expected}");
    }
}
