"""The further losses in plain NumPy and for a conic solver, with small data for each."""

import fpa_rs
import numpy as np
from fpa_rs.losses import Cox, Huber, Tweedie
from reference import Model, conic
from scipy import special

M, N = 48, 8
STRATA = np.arange(M) % 2
LOSSES = {
    "several": "squared",
    "multinomial": "multinomial",
    "poisson": "poisson",
    "gamma": "gamma",
    "tweedie": Tweedie(1.3),
    "huber": Huber(0.4),
    "breslow": Cox("breslow"),
    "efron": Cox("efron", STRATA),
}


def data(name, m=M, n=N, seed=0):
    random = np.random.default_rng(seed)
    A = random.standard_normal((m, n)) * (random.random((m, n)) < 0.7) + 0.2 * (np.arange(n) % 2)
    Z = A[:, :3] @ random.standard_normal((3, 3)) / 2
    z, noise = Z[:, 0], random.standard_normal((m, 3))
    time = np.ceil(4 * random.exponential(np.exp(-z)))
    survival = np.column_stack([time * random.random(m) * (z > 0), time, random.random(m) < 0.7])
    return A, {
        "several": Z + noise + [1, 2, 3],
        "multinomial": (Z + noise).argmax(axis=1),
        "poisson": random.poisson(2 * np.exp(z)),
        "gamma": random.gamma(2, np.exp(z)),
        "tweedie": random.gamma(2, np.exp(z)) * (noise[:, 0] > -0.5),
        "huber": z + random.standard_t(2, m),
        "breslow": survival[:, 1:],
        "efron": survival,
    }[name]


def cox_terms(b, w, loss):
    """For each term: its weight, the rows' shares in its risk set, and its least value."""
    entry, time, event = b[:, 0] if b.shape[1] == 3 else -np.inf, b[:, -2], (b[:, -1] > 0) & (w > 0)
    strata = np.zeros(len(b)) if loss.strata is None else loss.strata
    for stratum, moment in sorted({*zip(strata[event], time[event], strict=True)}):
        failing = event & (strata == stratum) & (time == moment)
        at_risk, d = (strata == stratum) & (entry < moment) & (time >= moment), failing.sum()
        for left_out in np.arange(d) / d * (loss.ties == "efron"):
            yield (
                w[failing].sum() / d,
                w * (at_risk - left_out * failing),
                np.log((1 - left_out) * w[failing].sum()),
            )


def loss_of(z, b, w, loss, xp):
    """`xp` is NumPy or cvxpy."""
    logsumexp = special.logsumexp if xp is np else xp.log_sum_exp
    if isinstance(loss, Cox):
        terms = (
            weight * (logsumexp(z[shares > 0] + np.log(shares[shares > 0])) - least)
            for weight, shares, least in cox_terms(b, w, loss)
        )
        return sum(terms) - (w * b[:, -1]) @ z
    if isinstance(loss, Huber):
        return w @ (special.huber(loss.delta, z - b) if xp is np else xp.huber(z - b, loss.delta) / 2)
    if isinstance(loss, Tweedie):
        fall, rise = loss.power - 1, 2 - loss.power
        return w @ (
            xp.multiply(b, xp.exp(-fall * z)) / fall + xp.exp(rise * z) / rise - b**rise / (fall * rise)
        )
    if loss == "multinomial":
        return w @ (logsumexp(z, axis=1) - xp.sum(xp.multiply(np.eye(z.shape[1])[b], z), axis=1))
    if loss == "poisson":
        return w @ (xp.exp(z) - xp.multiply(b, z) + special.xlogy(b, b) - b)
    if loss == "gamma":
        return w @ (z + xp.multiply(b, xp.exp(-z)) - np.log(b) - 1)
    return w @ xp.sum(xp.square(z - b), axis=1) / 2


class General(Model):
    offset = 0.0

    def solve(self, **options):
        return super().solve(offset=self.offset if np.ndim(self.offset) else None, **options)

    def _total(self, x, intercept, xp):
        """`x` has a column for each output."""
        l1, l2, groups, _, _ = self.parts()
        z = (
            self.A @ x
            + np.ones((len(self.b), 1)) @ intercept
            + np.reshape(self.offset, (-1, 1)) * np.ones(x.shape[1])
        )
        total = loss_of(z if x.shape[1] > 1 else z[:, 0], self.b, self.weights(), self.loss, xp)
        norm = np.linalg.norm if xp is np else xp.norm
        return (
            total
            + xp.sum(l1 @ xp.abs(x) + l2 @ xp.square(x) / 2)
            + sum(lam * norm(x[at], "fro") for at, lam in groups)
        )

    def objective(self, x, intercept=0.0):
        x, (*_, lower, upper) = x.reshape(len(x), -1), self.parts()
        assert (lower <= x.T).all() and (upper >= x.T).all()
        return self._total(x, np.reshape(intercept, (1, -1)), np)

    def optimum(self):
        import cvxpy as cp

        outputs = 3 if self.loss in ("squared", "multinomial") else 1
        x, c, (*_, lower, upper) = (
            cp.Variable((self.A.shape[1], outputs)),
            cp.Variable((1, outputs)),
            self.parts(),
        )
        limits = [x[j] >= lower[j] for j in np.flatnonzero(np.isfinite(lower))]
        limits += [x[j] <= upper[j] for j in np.flatnonzero(np.isfinite(upper))]
        is_fixed = not self.intercept or isinstance(self.loss, Cox)
        conic(cp.Problem(cp.Minimize(self._total(x, c, cp)), limits + [c == 0] * is_fixed))
        return self.objective(np.clip(x.value.T, lower, upper).T, c.value * (not is_fixed))


def stationarity(A, b, penalty, result):
    """Of least squares with MCP or SCAD: the worst violation, over lam."""
    lam, x, slope = penalty.lam, result.x, A.T @ (b - A @ result.x - result.intercept)
    knee = lam * isinstance(penalty, fpa_rs.SCAD)
    pull = np.clip((penalty.gamma * lam - abs(x)) / (penalty.gamma * lam - knee), 0, 1) * lam
    pull = pull * (1 if penalty.weights is None else penalty.weights)
    return np.where(x == 0, abs(slope) - pull, abs(slope - pull * np.sign(x))).max() / lam
