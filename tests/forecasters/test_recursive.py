import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import AutoReg

from sktime_ssre import RecursiveScoreForecaster
from tests.support import exogenous, seeds

WINDOWS = [
    {},
    {"discount": 0.97},
    {"window_length": 60},
    {"window_length": 60, "discount": 0.9},
]


def series(seed, n=300, df=1e6):
    shocks = np.random.default_rng(seed).standard_t(df, n)
    return pd.Series(100 + lfilter([1], [1, -0.6, 0.2], shocks))


def design(y, X=None, window_length=None, discount=1.0):
    table = (
        pd.concat([y, 0 * y + 1, y.shift(1), y.shift(2), X], axis=1).dropna().to_numpy()
    )
    table = table[-(window_length or len(table)) :]
    return table[:, 0], table[:, 1:], discount ** np.arange(len(table))[::-1]


@given(seeds, st.sampled_from(WINDOWS), st.booleans())
def test_under_squared_error_the_recursion_is_weighted_least_squares(
    seed, window, with_X
):
    y = series(seed)
    X = exogenous(y, seed + 1) if with_X else None
    model = RecursiveScoreForecaster(2, **window).fit(
        y[:20], None if X is None else X[:20]
    )
    model.update(y[20:21], X).update(y[10:], X)
    expected = sm.WLS(*design(y, X, **window)).fit().params
    assert_allclose([model.intercept_, *model.coef_], expected, rtol=1e-8, atol=1e-8)


def mean_score(scoring, params, y, x, w):
    error = y - x @ params[:3]
    if scoring == "expectile":
        return np.average(abs(0.9 - (error < 0)) * error**2, weights=w)
    return np.average(params[3] + error**2 / (2 * np.exp(2 * params[3])), weights=w)


@pytest.mark.parametrize("df", [1e6, 4])
@pytest.mark.parametrize("window", WINDOWS[:3], ids=str)
@pytest.mark.parametrize("scoring", ["expectile", "log_score"])
def test_under_other_scores_it_tracks_the_batch_optimum(scoring, window, df):
    y = series(0, 600, df) - 100
    level = {"expectile": 0.9} if scoring == "expectile" else {}
    model = RecursiveScoreForecaster(2, scoring, **level, **window)
    data = design(y, **window)
    best = minimize(lambda p: mean_score(scoring, p, *data), np.zeros(4), tol=1e-10).fun

    def excess(model):
        params = np.r_[
            model.intercept_, model.coef_, np.log(getattr(model, "sigma_", 1))
        ]
        return mean_score(scoring, params, *data) - best

    assert excess(model.fit(y)) < 1e-8
    stale = excess(model.fit(y[:30]))
    assert excess(model.update(y[30:])) < min(0.01, stale / 5)


def test_a_short_memory_and_heavy_tails_do_not_make_the_log_score_diverge():
    for seed in range(5):
        y = series(seed, 500, df=3)
        model = RecursiveScoreForecaster(2, "log_score", discount=0.9)
        batch = model.clone().fit(y)
        assert 0.5 < model.fit(y[:30]).update(y[30:]).sigma_ / batch.sigma_ < 2


def test_forecasts_and_variances_equal_statsmodels():
    y = series(1)
    X = exogenous(series(1, 304))
    model = RecursiveScoreForecaster(2, "log_score").fit(y, X[:300], fh=[1, 2, 4])
    expected = (
        AutoReg(y, 2, exog=X[:300]).fit().get_prediction(300, 303, exog_oos=X[300:])
    )
    assert_allclose(model.predict(X=X), expected.predicted_mean.iloc[[0, 1, 3]])
    variance = expected.var_pred_mean.iloc[[0, 1, 3]]
    assert_allclose(model.predict_var(X=X).squeeze(), variance)
    assert_allclose(np.diag(model.predict_var(X=X, cov=True)), variance)


@pytest.mark.parametrize("window", WINDOWS[:3], ids=str)
def test_the_state_does_not_grow(window):
    y = series(0, 3000)
    model = RecursiveScoreForecaster(2, **window)
    model.set_config(remember_data=False)  # the default from sktime 1.3
    model.fit(y[:100]).update(y[100:300])
    size = len(pickle.dumps(model))
    assert len(pickle.dumps(model.update(y[300:2990]).update(y[2990:]))) < 1.05 * size


@pytest.mark.parametrize("scoring", ["squared_error", "log_score"])
def test_a_constant_series(scoring):
    y = pd.Series(np.full(40, 7.0))
    model = RecursiveScoreForecaster(2, scoring).fit(y[:20]).update(y[20:])
    assert_allclose(model.predict([1, 5]), 7)


def test_bad_input():
    y = series(0)
    model = RecursiveScoreForecaster(2).fit(y[:50], fh=1)
    before = model.predict()
    with pytest.raises(ValueError, match="no finite value for 50"):
        model.update(y[51:])
    assert model.predict().equals(before) and model.cutoff[0] == 49
    for settings, message in [
        ({"lags": 200}, "too short"),
        ({"discount": 0}, "discount"),
        ({"scoring": "mae"}, "scoring must be"),
        ({"expectile": 0.9}, "no effect"),
    ]:
        with pytest.raises(ValueError, match=message):
            RecursiveScoreForecaster(**settings).fit(y)
