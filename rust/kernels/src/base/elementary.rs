//! The exponential and the logarithm without branches or calls, so that loops over them vectorise.

const LN_2_HIGH: f64 = 6.931_471_803_691_238e-1;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
/// Adding this to a small number rounds it to an integer, which is left in the low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

/// The coefficients of the series of `exp` from its square on, `1 / k!`; and those of `atanh` from its cube on.
const SERIES: [[f64; 12]; 2] = {
    let (mut series, mut k, mut factorial) = ([[0.0; 12]; 2], 0, 1.0);
    while k < 12 {
        factorial *= (k + 2) as f64;
        (series[0][k], series[1][k]) = (1.0 / factorial, 1.0 / (2 * k + 3) as f64);
        k += 1;
    }
    series
};

/// By Estrin's scheme, whose chain of operations is a third as long as Horner's.
#[inline(always)]
fn polynomial(c: &[f64; 12], x: f64) -> f64 {
    let (square, fourth) = (x * x, (x * x) * (x * x));
    let first = (c[0] + c[1] * x) + (c[2] + c[3] * x) * square;
    let second = (c[4] + c[5] * x) + (c[6] + c[7] * x) * square;
    let third = (c[8] + c[9] * x) + (c[10] + c[11] * x) * square;
    first + (second + third * fourth) * fourth
}

/// `exp(x)`, flushed to zero where it would be subnormal, and held at `exp(600)` so that sums stay finite.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let x = if x > 600.0 { 600.0 } else { x };
    let shifted = x * std::f64::consts::LOG2_E + ROUNDER;
    let power = shifted - ROUNDER;
    let rest = x - power * LN_2_HIGH - power * LN_2_LOW;
    let series = 1.0 + (rest + rest * rest * polynomial(&SERIES[0], rest));
    let scale = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    if x < -708.0 { 0.0 } else { series * scale }
}

/// `ln(x)` for a normal, positive `x`; finite at zero.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    let root_half = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    let bits = x.to_bits().wrapping_add(1f64.to_bits() - root_half);
    let power = f64::from_bits(ROUNDER.to_bits() + (bits >> 52)) - (ROUNDER + 1023.0);
    let mantissa = f64::from_bits((bits & ((1 << 52) - 1)) + root_half);
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let series = 2.0 + 2.0 * (s * s) * polynomial(&SERIES[1], s * s);
    power * LN_2_HIGH + (s * series + power * LN_2_LOW)
}

/// `ln(1 + x)` for `x > -1`; finite at -1.
#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    let y = 1.0 + x;
    ln(y) + (x - (y - 1.0)) / (y + f64::MIN_POSITIVE)
}

/// The same for `x` from 0 to 1, with one division less.
#[inline(always)]
pub fn ln_1p_of_share(x: f64) -> f64 {
    let power = if x > std::f64::consts::SQRT_2 - 1.0 { 1.0 } else { 0.0 };
    let s = (x - power) / (x + (2.0 + power));
    power * std::f64::consts::LN_2 + s * (2.0 + 2.0 * (s * s) * polynomial(&SERIES[1], s * s))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agree_with_the_standard_library() {
        let close = |ours: f64, exact: f64| (ours - exact).abs() <= 4.0 * f64::EPSILON * exact.abs();
        for i in 0..20_000 {
            let x = -700.0 * (f64::from(i) / 20_000.0).powi(4);
            let y = x.exp();
            assert!(close(exp(x), y) && close(exp(-0.8 * x), (-0.8 * x).exp()), "exp({x})");
            assert!(close(ln(y), y.ln()), "ln({y})");
            assert!(close(ln_1p(y), y.ln_1p()) && close(ln_1p_of_share(y), y.ln_1p()), "ln_1p({y})");
            assert!(close(ln_1p(-y / 2.0), (-y / 2.0).ln_1p()), "ln_1p(-{y} / 2)");
        }
        assert_eq!(exp(-1e300), 0.0);
        assert!(ln(0.0).is_finite() && ln_1p(-1.0).is_finite());
    }
}
