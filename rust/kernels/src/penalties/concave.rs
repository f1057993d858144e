//! What MCP and SCAD take away from the l1 norm: a smooth convex term, whose slope rises from 0 to `lam`.

#[derive(Clone, Copy)]
pub struct Concave {
    pub lam: f64,
    /// In units of `lam`, the size at which its slope starts to rise, and the stretch over which it does.
    pub start: f64,
    pub width: f64,
}

impl Concave {
    /// How much of a size lies on the rise, and how much beyond.
    fn parts(self, x: f64) -> (f64, f64) {
        let (past, rise) = (x.abs() - self.start * self.lam, self.width * self.lam);
        (past.clamp(0.0, rise), (past - rise).max(0.0))
    }

    /// Over `lam`, as is the change.
    pub fn slope(self, x: f64) -> f64 {
        (self.parts(x).0 / (self.width * self.lam)).copysign(x)
    }

    pub fn change(self, old: f64, new: f64) -> f64 {
        let (old, new) = (self.parts(old), self.parts(new));
        (new.0 - old.0) * (new.0 + old.0) / (2.0 * self.width * self.lam) + (new.1 - old.1)
    }
}
