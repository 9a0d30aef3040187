"""Table 1 of Frazier and Poskitt, beside what the package's evidence code gives.

Each run fits on 500 observations and forecasts the next 500 with fixed parameters. Q is
the benchmark. A cell is how often Q is rejected. docs/paper.md lists the choices made
where the paper is silent.
"""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import least_squares
from scipy.signal import lfilter
from scipy.stats import norm
from skpro.distributions import Normal
from statsmodels.regression.linear_model import OLS

from benchmarks.common import arguments, heading, papers_diebold_mariano, row
from sktime_ssre import compare_forecasts, compare_scores

T, R, N = 1000, 500, 100
#: The paper's noise in all its experiments, and the boundary that it says it used.
SIGMA, BOUNDARY = 2.0, 11.11
SCORINGS = {
    "squared": "squared_error",
    "absolute": "absolute_error",
    "log": "log_score",
}


def regression(y, *columns):
    """Return forecasts of all of y by least squares, with intercept, on the first R."""
    x = np.column_stack([np.ones(len(y)), *columns])
    return x @ OLS(y[: -(T - R)], x[: -(T - R)]).fit().params


def unit_root(rng, rho, cap=np.inf):
    y = lfilter([SIGMA], [1, -rho], rng.normal(size=T))
    slope = min(np.polyfit(y[: R - 1], y[1:R], 1)[0], cap)
    stationary = slope * y[:-1] + regression(y[1:] - slope * y[:-1])
    return y[1:], y[:-1] + regression(np.diff(y)), stationary


def arma(rng, parameters):
    first, second, theta = parameters
    y = lfilter([1, theta], [1, -first, -second], rng.normal(0, SIGMA, T + 200))[200:]
    now, lags = y[2:], np.column_stack([np.ones(T - 2), y[1:-1], y[:-2]])

    def errors(p, rows):
        return lfilter([1], [1, p[3]], now[:rows] - lags[:rows] @ p[:3])

    # Conditional maximum likelihood, started from the AR(2).
    start = np.r_[np.linalg.lstsq(lags[: R - 2], now[: R - 2], rcond=None)[0], 0]
    limit = np.array([np.inf, np.inf, np.inf, 0.99])
    fitted = least_squares(errors, start, args=(R - 2,), bounds=(-limit, limit)).x
    return now, now - errors(fitted, T), regression(now, lags[:, 1:])


def combination(rng, weight):
    x1 = lfilter([1, 0.5, 0.285], [1], rng.normal(size=T))
    x2 = lfilter([1, 0.5, -0.57], [1], rng.normal(size=T))
    y = weight * x1 + (1 - weight) * x2 + rng.normal(0, SIGMA, T)
    one, two = regression(y, x1), regression(y, x2)
    gap = (one - two)[:R]
    share = gap @ (y - two)[:R] / (gap @ gap)
    return y, (one + two) / 2, share * one + (1 - share) * two


#: (example, hypothesis): the simulation, and the published (SSRE, DM) for each score.
DESIGNS = {
    (1, "H_Q"): (unit_root, 1.0, {"MSE": (0.010, 0.003), "log": (0.001, 0.001)}),
    (1, "H_P"): (unit_root, 0.9, {"MSE": (0.950, 0.810), "log": (1.000, 1.000)}),
    ("1, capped", "H_Q"): (
        partial(unit_root, cap=0.95),
        1.0,
        {"MSE": (0.010, 0.003), "log": (0.001, 0.001)},
    ),
    ("1, capped", "H_P"): (
        partial(unit_root, cap=0.95),
        0.9,
        {"MSE": (0.950, 0.810), "log": (1.000, 1.000)},
    ),
    (2, "H_Q"): (
        arma,
        (1.4, -0.6, 0.285),
        {"MSE": (0.007, 0.001), "log": (0.050, 0.001)},
    ),
    (2, "H_P"): (
        arma,
        (1.5, -0.7, 0.0),
        {"MSE": (0.012, 0.003), "log": (0.001, 0.200)},
    ),
    (3, "H_Q"): (combination, 0.5, {"MSE": (0.050, 0.020)}),
    (3, "H_P"): (combination, 0.25, {"MSE": (0.470, 0.460)}),
}


def by_score(published):
    """Read the paper's "MSE", which its text calls the RMSE, in both ways."""
    readings = {"squared": "MSE", "absolute": "MSE", "log": "log"}
    return {ours: published[its] for ours, its in readings.items() if its in published}


def rejects(result, boundary):
    return bool((result.e_values["Q"] >= boundary).any())


def paper_rule(differences):
    scores = {"Q": differences, "P": np.zeros(len(differences))}
    result = compare_scores(scores, evidence="rank_average", stop_early=False)
    return rejects(result, BOUNDARY)


def decisions(y, q, p, score):
    """Return whether Q is rejected: Delta carried, restarted, by DM, and calibrated."""
    train, test = slice(None, -(T - R)), slice(-(T - R), None)
    forecasts = {"Q": q[test], "P": p[test]}
    if score == "log":
        spread = {
            "Q": np.sqrt(np.mean((y - q)[train] ** 2)),
            "P": np.sqrt(np.mean((y - p)[train] ** 2)),
        }
        forecasts = {
            name: Normal(f[:, None], spread[name]) for name, f in forecasts.items()
        }
    result = compare_forecasts(
        y[test],
        forecasts,
        y_train=y[train],
        scoring=SCORINGS[score],
        stop_early=False,
        evidence="calibrated",
    )
    D = (result.scores["Q"] - result.scores["P"]).to_numpy()
    carried = np.r_[D[: -N + 1].sum(), D[-N + 1 :]]
    return (
        paper_rule(carried),
        paper_rule(D[-N:]),
        papers_diebold_mariano(D)[0] > norm.ppf(0.9),
        rejects(result, 9),
    )


def rejection_rates(design, runs, seed=0):
    """Return the four rates of `decisions` for each score of a design."""
    (simulate, setting, published), rng = DESIGNS[design], np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        draws = [simulate(rng, setting) for _ in range(runs)]
        return {
            score: np.mean([decisions(*draw, score) for draw in draws], axis=0)
            for score in by_score(published)
        }


def main():
    runs = arguments(__doc__, runs=1000).runs
    found = Parallel(-1)(delayed(rejection_rates)(design, runs) for design in DESIGNS)
    heading(
        "Example",
        "Score",
        "Truth",
        "SSRE, published",
        "Carried",
        "Restarted",
        "DM, published",
        "DM",
        "Calibrated",
    )
    for ((example, truth), (*_, published)), rates in zip(
        DESIGNS.items(), found, strict=True
    ):
        for score, (ssre, dm) in by_score(published).items():
            ours = [
                f"{r:.3f} ({np.sqrt(r * (1 - r) / runs):.3f})" for r in rates[score]
            ]
            row(example, score, truth, f"{ssre:.3f}", *ours[:2], f"{dm:.3f}", *ours[2:])


if __name__ == "__main__":
    main()
