"""Data, small forecasters and plain-loop references that the tests share."""

import math

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.naive import NaiveForecaster

from sktime_ssre import SequentialForecastSelector

seeds = st.integers(0, 2**32 - 1)

RATES = [0.95, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64, 1 / 128, 1 / 256]
WEIGHTS = [0.3, 0.3, 0.2, 0.1, 0.05, 0.025, 0.0125, 0.00625, 0.00625]


def loop_calibrated(D, stakes, overlap=1, dependence=True, idle=0):
    c, logs, trace = 0.0, [0.0] * len(RATES), []
    for n in range(1, len(D) + 1):
        c = max(c, stakes[n - 1], -D[n - 1])
        z = D[n - 1] / c if c > 0 and n > idle else 0.0
        logs = [log + math.log1p(f * z) for log, f in zip(logs, RATES, strict=True)]
        seen = np.asarray(D[:n])
        v, q = ((seen - seen.mean()) ** 2).sum(), (np.diff(seen) ** 2).sum()
        tau = max(1, overlap, 4 * v / q - 1 if dependence and v and q else 1)
        trace.append(min(np.dot(WEIGHTS, np.exp(np.divide(logs, t))) for t in (1, tau)))
    return np.array(trace)


def loop_guarded(
    first, second, stakes, H=1.0, root=1, dependence=True, idle=0, tolerance=0
):
    """Return E, W and G against the first, from scores and stakes by target time.

    The stakes are None if only the scores are known.
    """
    scores_alone = stakes is None
    rates = [8, 4, 2, 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 64]
    wealth = [0.15, 0.15, 0.2, 0.2, 0.15, 0.08, 0.04, 0.02, 0.01]
    D, capped, trace = [], [], []
    all_D = [q - (1 - tolerance) * p for q, p in zip(first, second, strict=True)]
    for t, (q, p, d) in enumerate(zip(first, second, all_D, strict=True)):
        b, c, is_wild = loop_scale(all_D[: t + 1], stakes, scores_alone)
        if t < idle:
            trace.append((1.0, 1.0, 1.0))
            continue
        z = d / c if c else 0.0
        if tolerance:
            z = min(z, 1 + max(q - p, 0) / c) if c else 1.0
        most = 0.95 * c / b if b else math.inf
        wealth = [
            w * (1 + min(f, most) * z) for w, f in zip(wealth, rates, strict=True)
        ]
        cap = 3 * (max(0, *second[: t + 1]) - min(0, *second[: t + 1]))
        D.append((d, q, p))
        capped.append((min(d, cap), min(q, p + cap), p))
        n, G = len(D), loop_guard(np.array(D)[:, 0], H)
        guard = loop_guard_with_bonus(D, H, root)
        if is_wild:
            guard = max(guard, loop_guard_with_bonus(capped, H, root))
        guard = guard if dependence else math.inf
        trace.append((min(sum(wealth), guard, math.exp(0.8 * n / H)), sum(wealth), G))
    return np.array(trace).T


def loop_scale(D, stakes, scores_alone=False):
    """Return b, c and whether the pair is wild, at the last of some differences."""
    if scores_alone:
        stakes = [0, *np.abs(D)]
    b = [max(stake, -d) for stake, d in zip(stakes, D, strict=False)]
    logs = [math.log(value) for value in b if value > 0]
    usual = math.exp(sum(logs) / len(logs)) if logs else 0.0
    if scores_alone:
        usual = max(usual, -min(D) / 8)
    is_wild = max(b) > 30 * usual
    c = 8 * usual if is_wild else max(b)
    return c if scores_alone else b[-1], c, is_wild


def loop_guard_with_bonus(steps, H, root):
    """Return the guard of some steps, each a difference and the two scores."""
    D, own, rival = np.transpose(steps)
    boost = 0
    if root and own.sum() > 0:
        ratio = (own.sum() / rival.sum()) ** (1 / root) if rival.sum() else math.inf
        boost = 0.2 * len(D) / math.sqrt(H) * min(max(math.log(ratio / 2), 0), 1)
    return loop_guard(D, H) * math.exp(boost)


def loop_guard(D, H):
    if not D.any():
        return 1.0
    n, D, mean, noise = len(D), D / np.sqrt(np.sum(D**2)), 0.0, 0.0
    for r in (0, 0.3, 0.55, 0.75, 0.87, 0.94):
        k = math.sqrt(1 - r**2)
        e, x = np.r_[D[0], (D[1:] - r * D[:-1]) / k], np.r_[1, [(1 - r) / k] * (n - 1)]
        A, B, C = e @ e + np.mean(D**2), e @ x, 1 + x @ x
        p = min(1, (1 + r) / ((1 - r) * H)) * k ** -(n - 1)
        mean += p * (A - B**2 / C) ** (-n / 2) * C**-0.5
        noise += p * A ** (-n / 2)
    return 3.5 * mean / noise if D.sum() > 0 else min(3.5 * mean / noise, 1)


def loop_reach(past, h=1):
    """Return the reach after some rows, of which the first is not missing."""
    changes = {i: abs(past[i] - past[i - h]) for i in range(h, len(past))}
    surprises = {i: abs(past[i] - np.nanmean(past[:i])) for i in range(1, len(past))}

    def largest(moves, without=()):
        known = [v for i, v in moves.items() if i not in without and not np.isnan(v)]
        return max(known, default=None)

    if largest(changes) is None:
        return largest(surprises) or 0.0
    peak = next(i for i, change in changes.items() if change == largest(changes))
    span = max(6, peak // 10) + h - 1
    episode, row = range(peak - span, peak + span + 1), len(past) - 1
    is_over = row > peak + span and row >= 2 * span + 20 + 4 * (h - 1)
    if not (is_over and 0 < 2.5 * (largest(changes, episode) or 0) < changes[peak]):
        episode = ()
    return min(largest(changes, episode), largest(surprises, episode))


def noisy_forecasts(seed, n=80, biases=(0.0, 0.8)):
    """Return a history, outcomes, and a forecast with each bias."""
    rng = np.random.default_rng(seed)
    y = rng.normal(size=n + 40)
    forecasts = {f"f{i}": b + 0.3 * rng.normal(size=n) for i, b in enumerate(biases)}
    return y[:40], y[40:], forecasts


def monthly(seed=0, n=72):
    """A positive series with a trend, a season of four and autocorrelated noise."""
    rng, t = np.random.default_rng(seed), np.arange(n)
    noise = np.convolve(rng.normal(size=n + 3), [1, 0.6, 0.3, 0.1], "valid")
    values = 50 + 0.3 * t + 4 * np.sin(t * np.pi / 2 + 0.4) + noise
    return pd.Series(values, pd.period_range("2000-01", periods=n, freq="M"), name="y")


def exogenous(y, seed=1):
    values = np.random.default_rng(seed).normal(size=(len(y), 2))
    return pd.DataFrame(values, y.index, ["u", "v"])


def make_panel(lengths, names=("shop", "time")):
    parts = {f"s{i}": monthly(i, n).to_frame() for i, n in enumerate(lengths)}
    return pd.concat(parts, names=list(names))


def naive_selector(**options):
    pair = [("last", NaiveForecaster()), ("season", NaiveForecaster(sp=4))]
    return SequentialForecastSelector(pair, **options)


class Constant(BaseForecaster):
    """Forecasts `value`. It can fail from some training length on, and counts fits."""

    _tags = {"requires-fh-in-fit": False, "capability:missing_values": True}
    fits = []

    def __init__(self, value=0.0, fails_from=None, how="raise"):
        self.value = value
        self.fails_from = fails_from
        self.how = how
        super().__init__()

    def _fit(self, y, X, fh):
        Constant.fits.append((self.value, len(y)))
        self.broken_ = self.fails_from is not None and len(y) >= self.fails_from
        self.name_ = y.name
        if self.broken_ and self.how == "raise":
            raise ZeroDivisionError("out of order")
        return self

    def _predict(self, fh, X):
        value = np.nan if self.broken_ else float(self.value)
        return pd.Series(value, fh.to_absolute_index(self.cutoff), name=self.name_)


def constants(*values, **options):
    pairs = [
        (f"c{i}", v if isinstance(v, Constant) else Constant(v))
        for i, v in enumerate(values)
    ]
    return SequentialForecastSelector(pairs, **{"scoring": "absolute_error", **options})


def noise(seed=0, n=100):
    values = np.random.default_rng(seed).normal(size=n)
    return pd.Series(values, pd.period_range("2020-01-01", periods=n, freq="D"))
