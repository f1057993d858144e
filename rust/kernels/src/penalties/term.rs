//! `l1 |x| + l2 x^2 / 2` on `lower <= x <= upper`: the penalty of one column.

use super::Dual;

#[derive(Clone, Copy)]
pub struct Term {
    pub l1: f64,
    pub l2: f64,
    pub lower: f64,
    pub upper: f64,
}

/// `f64::clamp` without its check of the bounds, so that it vectorises.
#[inline(always)]
fn clip(x: f64, lower: f64, upper: f64) -> f64 {
    let x = if x < lower { lower } else { x };
    if x > upper { upper } else { x }
}

#[inline(always)]
pub fn soft_threshold(v: f64, threshold: f64) -> f64 {
    v - clip(v, -threshold, threshold)
}

impl Term {
    #[inline(always)]
    pub fn times(self, factor: f64) -> Self {
        Self { l1: factor * self.l1, l2: factor * self.l2, ..self }
    }

    #[inline(always)]
    pub fn clip(self, x: f64) -> f64 {
        clip(x, self.lower, self.upper)
    }

    #[inline(always)]
    pub fn change(self, old: f64, new: f64) -> f64 {
        self.l1 * (new.abs() - old.abs()) + 0.5 * self.l2 * (new - old) * (new + old)
    }

    #[inline(always)]
    pub fn prox(self, v: f64, step: f64) -> f64 {
        let shrunk = soft_threshold(v, step * self.l1);
        self.clip(if self.l2 == 0.0 { shrunk } else { shrunk / (1.0 + step * self.l2) })
    }

    #[inline(always)]
    pub fn margin(self, v: f64) -> f64 {
        let up = if self.upper > 0.0 { self.l1 - v } else { f64::INFINITY };
        let down = if self.lower < 0.0 { self.l1 + v } else { f64::INFINITY };
        if up < down { up } else { down }
    }

    /// The size of the slope `v` at zero, or nothing if a bound stands in its way.
    pub fn feasible_size(self, v: f64) -> f64 {
        if (v > 0.0 && self.upper > 0.0) || (v < 0.0 && self.lower < 0.0) { v.abs() } else { 0.0 }
    }

    pub fn is_smooth_at(self, x: f64) -> bool {
        self.lower < x && x < self.upper && (x != 0.0 || self.l1 == 0.0)
    }

    /// The least and the greatest subgradient at `x`, without the ridge's part.
    #[inline(always)]
    pub fn subgradients(self, x: f64) -> (f64, f64) {
        let (left, right) =
            (if x > 0.0 { self.l1 } else { -self.l1 }, if x < 0.0 { -self.l1 } else { self.l1 });
        (
            if x == self.lower { f64::NEG_INFINITY } else { left },
            if x == self.upper { f64::INFINITY } else { right },
        )
    }

    /// The kinks or bounds around the smooth piece that reaches upwards, or else downwards, from `x`.
    #[inline(always)]
    pub fn piece(self, x: f64, upwards: bool) -> (f64, f64) {
        match (self.l1 > 0.0, x > 0.0 || (x == 0.0 && upwards)) {
            (false, _) => (self.lower, self.upper),
            (true, true) => (self.lower.max(0.0), self.upper),
            (true, false) => (self.lower, self.upper.min(0.0)),
        }
    }

    /// The part of the slope `v` that a bound holds, beyond what the penalty at `x` does.
    pub fn held(self, x: f64, v: f64) -> f64 {
        let v = v - self.l2 * x;
        let excess = if x == 0.0 { soft_threshold(v, self.l1) } else { v - self.l1.copysign(x) };
        if (excess > 0.0 && x == self.upper) || (excess < 0.0 && x == self.lower) { excess } else { 0.0 }
    }

    /// Splits `v` among the bound, the ridge and the l1 ball; their conjugates add up to a bound on the
    /// whole.
    pub fn dual(self, x: f64, v: f64, noise: impl Fn() -> f64, loss_value: f64) -> Dual {
        let held = self.held(x, v);
        let rest = v - held;
        let mut dual = Dual { conjugate: held * x, ..Dual::NOTHING };
        let beyond = rest.abs() - self.l1;
        if beyond <= 0.0 {
            return dual;
        }
        let extra = beyond - self.l2 * x.abs();
        if self.l1 + self.l2 > 0.0 && extra > 0.0 && extra <= noise() {
            // On a huge column, rounding alone can exceed the strength, and scaling would answer it with
            // zero.
            dual.conjugate += 0.5 * self.l2 * x * x + extra * x.abs();
        } else if self.l2 > 0.0 {
            // The ridge can take it all, but a weak ridge makes that dearer than scaling.
            let scales =
                self.l1 > 0.0 && extra > 0.0 && extra * (self.l1 + extra) > 2.0 * self.l2 * loss_value;
            let taken = if scales { beyond - extra } else { beyond };
            dual.conjugate += 0.5 * taken * (taken / self.l2);
            dual.scale = if scales { self.l1 / (self.l1 + extra) } else { 1.0 };
        } else if self.l1 > 0.0 {
            dual.scale = self.l1 / rest.abs();
        } else {
            dual.conjugate += rest * x;
            if beyond > noise() {
                dual.unproven = rest * (if rest > 0.0 { self.upper } else { self.lower } - x);
            }
        }
        dual
    }
}
