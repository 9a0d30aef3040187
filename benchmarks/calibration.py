"""How often a tied forecast is dropped, and how soon a worse one is."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.stats import foldnorm
from skpro.distributions import Normal
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss

from benchmarks.common import arguments, heading, in_parallel, row
from sktime_ssre import compare_forecasts

HISTORY, STEPS = 100, 500
SIZE = HISTORY + STEPS
RULES = ("guarded", "calibrated")


class Case(NamedTuple):
    """Outcomes and two constant forecasts of them."""

    draw: Any
    forecasts: tuple = (0.5, -0.5)
    scoring: Any = "squared_error"
    horizon: int = 1
    tolerance: float = 0.0
    #: Takes a generator, and returns what is added to the (2, STEPS) forecasts.
    blow_ups: Any = None

    def run(self, rng, **options):
        """Compare the forecasts on a fresh draw."""
        y, forecasts = self.draw(rng), self.forecasts
        if self.blow_ups is not None:
            forecasts = np.array(forecasts)[:, None] + self.blow_ups(rng)
        return compare_forecasts(
            y[HISTORY:],
            dict(zip("QP", forecasts, strict=True)),
            y_train=y[:HISTORY],
            scoring=self.scoring,
            horizon=self.horizon,
            tolerance=self.tolerance,
            **options,
        )


def normal(rng):
    return rng.normal(size=SIZE)


def student(df):
    return lambda rng: rng.standard_t(df, SIZE) / np.sqrt(df / (df - 2))


def garch(rng):
    y, variance = normal(rng), 1.0
    for t in range(SIZE):
        y[t] *= np.sqrt(variance)
        variance = 0.05 + 0.1 * y[t] ** 2 + 0.85 * variance
    return y


def overlapping(h):
    """Errors of h-step forecasts: each shares shocks with its h - 1 neighbours."""
    return lambda rng: (
        np.convolve(rng.normal(size=SIZE + h - 1), np.ones(h), "valid") / h**0.5
    )


def autoregressive(rho):
    return lambda rng: lfilter([np.sqrt(1 - rho**2)], [1, -rho], normal(rng))


def normals(*parameters):
    return tuple(Normal(np.full((STEPS, 1), mean), sd) for mean, sd in parameters)


def uniform(rng):
    return rng.random(SIZE)


def past_crisis(rng):
    """Return a fall and a rebound of 15 deviations, 50 rows before the window."""
    y = normal(rng)
    y[HISTORY - 50 : HISTORY - 48] += [-15, 15]
    return y


def crisis_in_window(rng):
    """Four rows that are 15 times as volatile, from the window's 16th on."""
    y = normal(rng)
    y[HISTORY + 15 : HISTORY + 19] *= 15
    return y


def spikes(share):
    """Rises of 15 standard deviations in a share of the rows, with a mean of zero."""
    return lambda rng: normal(rng) + 15 * ((uniform(rng) < share) - share)


def one_blow_up(rng):
    """One of the two, by the toss of a coin, is off by 1,000 at the sixth step."""
    added = np.zeros((2, STEPS))
    added[rng.integers(2), 5] = 1e3
    return added


def rare_blow_ups(rng):
    """Each of the two is off by 1,000 in 2% of the steps."""
    return 1e3 * (rng.random((2, STEPS)) < 0.02)


def tied_spread(expected_score, narrow):
    """Return a narrow normal, and the wide one with the same expected score."""
    wide = brentq(lambda sd: expected_score(sd) - expected_score(narrow), 1, 10)
    return normals((0.0, narrow), (0.0, wide))


def _squared_bias(share):
    return np.sqrt(1 / (1 - share) - 1)


def _absolute_bias(share):
    return brentq(lambda b: (1 - share) * foldnorm.mean(b) - foldnorm.mean(0), 0, 5)


LOG_TIE = tied_spread(lambda sd: np.log(sd) + 1 / (2 * sd**2), 0.7)
CRPS_TIE = tied_spread(lambda sd: np.sqrt(2 * (1 + sd**2)) - sd, 0.5)

TIES = {
    "squared error, normal": Case(normal),
    "squared error, t(3)": Case(student(3)),
    "squared error, GARCH": Case(garch),
    "squared error, centred lognormal": Case(lambda r: np.exp(normal(r)) - np.exp(0.5)),
    "squared error, scale growing 20-fold": Case(
        lambda r: normal(r) * np.geomspace(1, 20, SIZE)
    ),
    "squared error, y is 1 with chance 0.05": Case(
        lambda r: uniform(r) < 0.05, (0.03, 0.07)
    ),
    "absolute error, normal": Case(normal, scoring="absolute_error"),
    "pinball at 0.9, uniform": Case(uniform, (0.85, 0.95), PinballLoss(alpha=0.9)),
    "pinball at 0.99, uniform": Case(uniform, (0.985, 0.995), PinballLoss(alpha=0.99)),
    "log score, too narrow or too wide, normal": Case(normal, LOG_TIE, "log_score"),
    "log score, too narrow or too wide, t(5)": Case(student(5), LOG_TIE, "log_score"),
    "CRPS, opposite biases, normal": Case(
        normal, normals((0.5, 1.0), (-0.5, 1.0)), "crps"
    ),
    "CRPS, too narrow or too wide, normal": Case(normal, CRPS_TIE, "crps"),
    "squared error, 6 overlapping horizons": Case(overlapping(6), horizon=6),
    "absolute error, 12 overlapping horizons": Case(
        overlapping(12), scoring="absolute_error", horizon=12
    ),
}
CRISES = {
    "squared error, a past crisis": Case(past_crisis),
    **{
        f"{name} error, {event}": Case(draw, scoring=f"{name}_error", blow_ups=blow_ups)
        for event, draw, blow_ups in [
            ("a crisis in the window", crisis_in_window, None),
            ("one of the two blows up once", normal, one_blow_up),
            ("both blow up in 2% of the steps", normal, rare_blow_ups),
        ]
        for name in ("squared", "absolute")
    },
    "squared error, spikes in 1% of the rows": Case(spikes(0.01)),
    "squared error, spikes in 2% of the rows": Case(spikes(0.02)),
}
#: Q beats P by exactly the tolerance, so Q is protected and P is not.
AT_TOLERANCE = {
    f"{name} error, {share:.0%} better at `tolerance={share}`": Case(
        normal, (0.0, bias(share)), f"{name}_error", tolerance=share
    )
    for name, bias in [("squared", _squared_bias), ("absolute", _absolute_bias)]
    for share in (0.05, 0.2)
}
#: These tie in the long run only, not given the past, so no guarantee covers them.
OUTSIDE = {
    f"outside the guarantee: absolute error, AR(1) errors, rho {rho}": Case(
        autoregressive(rho), scoring="absolute_error"
    )
    for rho in (0.3, 0.6, 0.9)
}
WORSE = {
    **{
        f"biased by {b} standard deviations, squared error": Case(normal, (b, 0.0))
        for b in (0.5, 1, 3)
    },
    "four times the variance, log score": Case(
        normal, normals((0.0, 2.0), (0.0, 1.0)), "log_score"
    ),
}


def error_rates(case, runs, evidence="guarded", seed=0):
    """Return how often the evidence ever reaches 9, and the 90% interval misses."""
    rng, crossed, missed = np.random.default_rng(seed), np.zeros(2), 0
    for _ in range(runs):
        result = case.run(rng, stop_early=False, evidence=evidence)
        crossed += result.e_values.to_numpy().max(axis=0) >= 9
        interval = result.interval("Q", "P")
        missed += ((interval["lower"] > 0) | (interval["upper"] < 0)).any()
    if getattr(case, "tolerance", 0):  # the true difference is not zero
        return crossed[0] / runs, np.nan
    return crossed.max() / runs, missed / runs


def median_steps(case, runs, evidence="guarded", seed=0):
    """Return the median step at which the first forecast is dropped."""
    rng = np.random.default_rng(seed)
    results = (case.run(rng, evidence=evidence) for _ in range(runs))
    return np.median(
        [r.n_steps if r.confidence_set == ["P"] else np.inf for r in results]
    )


def tabulate(cases, runs, rules=RULES):
    """Print the error rates of some ties under each rule."""
    heading("Tie", *(f"{what}, {r}" for what in ("Dropped", "Missed") for r in rules))
    for name, rates in zip(
        cases,
        in_parallel(
            lambda case: [error_rates(case, runs, r) for r in rules], cases.values()
        ),
        strict=True,
    ):
        row(name, *(f"{rate:.3f}".replace("nan", "") for rate in np.ravel(rates, "F")))


def main():
    runs = arguments(__doc__, runs=2000).runs
    tabulate({**TIES, **AT_TOLERANCE, **OUTSIDE}, runs)
    tabulate(CRISES, runs)
    heading("Median steps to drop a forecast", *RULES)
    for name, case in WORSE.items():
        row(name, *(f"{median_steps(case, runs, rule):g}" for rule in RULES))


if __name__ == "__main__":
    main()
