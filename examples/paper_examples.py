"""One run of each example of Frazier and Poskitt, with real forecasters.

The data favour P in examples 1 and 3, and neither in 2. Needs statsmodels.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sktime.forecasting.arima import StatsModelsARIMA as ARIMA
from sktime.forecasting.compose import EnsembleForecaster
from sktime.transformations.subset import ColumnSelect

from sktime_ssre import RecursiveScoreForecaster, SequentialForecastSelector

rng = np.random.default_rng(0)


def simulate(ma, ar=(1,)):
    """Return 1,000 steps of an ARMA process with standard normal shocks."""
    return pd.Series(lfilter(ma, ar, rng.normal(size=1000)))


X = pd.DataFrame({"x1": simulate([1, 0.5, 0.285]), "x2": simulate([1, 0.5, -0.57])})
combined = X @ [0.25, 0.75] + simulate([2])
singles = [(name, ColumnSelect(name) ** RecursiveScoreForecaster(lags=0)) for name in X]
one, two = (f.clone().fit(combined[:500], X[:500]).forecaster_ for _, f in singles)
first, second = (
    f.intercept_ + f.coef_[0] * X[name][:500] for f, name in [(one, "x1"), (two, "x2")]
)
share = (first - second) @ (combined[:500] - second) / ((first - second) ** 2).sum()

examples = {
    "1, unit root or AR(1)": (
        simulate([2], [1, -0.9]),
        None,
        ARIMA((0, 1, 0), trend="t"),
        ARIMA((1, 0, 0)),
    ),
    "2, ARMA(2,1) or AR(2)": (
        2 * simulate([1, 0.285], [1, -1.4, 0.6]),
        None,
        ARIMA((2, 0, 1)),
        ARIMA((2, 0, 0)),
    ),
    "3, equal or optimal weights": (
        combined,
        X,
        EnsembleForecaster(singles),
        EnsembleForecaster(singles, weights=[share, 1 - share]),
    ),
}

results = {}
for name, (y, exogenous, q, p) in examples.items():
    selector = SequentialForecastSelector(
        [("Q", q), ("P", p)],
        benchmark="Q",
        evidence="rank_average",
        min_steps=401,  # the paper decides in the last 100 steps
        strategy="no-update_params",
        trust_update=exogenous is not None,  # these ensembles' own update is right
    )
    results[name] = selector.fit(y, exogenous).result_
    print(f"Example {name}: {results[name]}")
