"""Each route against a step-by-step computation, and against leaks from later data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sktime.forecasting.arima import StatsModelsARIMA
from sktime.forecasting.auto_reg import AutoREG
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.structural import UnobservedComponents
from sktime.forecasting.theta import ThetaForecaster
from sktime.forecasting.trend import PolynomialTrendForecaster, TrendForecaster
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.boxcox import BoxCoxTransformer, LogTransformer
from sktime.transformations.detrend import Deseasonalizer, Detrender
from sktime.transformations.difference import Differencer
from sktime.transformations.exponent import ExponentTransformer, SqrtTransformer
from statsmodels.tsa import holtwinters
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from sktime_ssre._core.backtest import routes
from sktime_ssre._core.backtest.candidates.models import RefitPolicy
from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.running.requests import ForecastKind, ForecastRequest
from sktime_ssre._core.backtest.running.runner import Runner
from sktime_ssre._core.backtest.running.task import FoldsToForecast
from sktime_ssre._core.scores.encoding import encode_distribution
from tests.support import exogenous, monthly

pytestmark = pytest.mark.filterwarnings("ignore")

Y = monthly(n=62)
X = exogenous(Y)
N_FIT, FH = 41, [1, 2, 3, 4, 5]
ORIGINS = np.array([40, 41, 42, 45, 51, 56])
LEVELS = (0.1, 0.8)
CLOSE = {"rtol": 1e-8, "atol": 1e-8}


def run(
    forecaster, kind="point", y=Y, X=None, strategy="no-update_params", starts=0, fh=FH
):
    folds = Folds(0 * ORIGINS + starts, ORIGINS, np.array(fh))
    request = ForecastRequest(
        ForecastKind(kind, LEVELS if kind == "quantiles" else ()), encode_distribution
    )
    task = FoldsToForecast(
        OneSeries(y, X), folds, request, RefitPolicy(strategy, 1, False), whole=True
    )
    runner = Runner(forecaster, folds.horizons).forecast_more(task)
    if runner.failure:
        raise runner.failure
    return runner


def replayed(forecaster, kind, **options):
    """Return a route's forecasts, having checked that it is used and does not leak."""
    runner = run(forecaster, kind, **options)
    assert runner.n_fits == (0 if isinstance(forecaster, NaiveForecaster) else 1)
    assert all(way.startswith(("replay", "closed form")) for way in runner.routes_used)
    changed = Y.where(np.arange(len(Y)) <= 45, Y * 1.3)
    other = run(forecaster, kind, **{**options, "y": changed}).next_forecasts
    assert_allclose(other[:4], runner.next_forecasts[:4], rtol=1e-12)
    return runner.next_forecasts


def ask(model, kind, X=None):
    fh = ForecastingHorizon(FH).to_absolute(model.cutoff)
    fh = FH if model.get_tag("requires-fh-in-fit") else fh
    if kind == "point":
        return model.predict(fh, X=X).to_numpy(float).reshape(-1, 1)
    if kind == "quantiles":
        return model.predict_quantiles(fh, X=X, alpha=list(LEVELS)).to_numpy(float)
    law = model.predict_proba(fh, X=X)
    return np.c_[law.mean(), np.sqrt(law.var())]


def kinds(forecaster):
    spread = forecaster.get_tag("capability:pred_int")
    return ["point", "quantiles", "distribution"] if spread else ["point"]


NAIVE = [
    NaiveForecaster(strategy, window_length, sp)
    for strategy, window_length, sp in [
        ("last", None, 1),
        ("last", None, 4),
        ("mean", None, 1),
        ("mean", None, 4),
        ("mean", 5, 1),
        ("mean", 6, 4),
        ("drift", None, 1),
        ("drift", 7, 1),
    ]
]
UPDATABLE = [
    *NAIVE,
    TrendForecaster(),
    PolynomialTrendForecaster(degree=2, prediction_intervals=True),
    StatsModelsARIMA((1, 0, 0)),
    StatsModelsARIMA((1, 1, 1), (1, 0, 0, 4), trend="t"),
    SARIMAX((2, 0, 0), trend="ct"),
    SARIMAX((0, 1, 1), (0, 1, 1, 4), trend="n", measurement_error=True),
    UnobservedComponents("local linear trend", seasonal=4),
    AutoREG(2),
    AutoREG([1, 4], trend="ct", seasonal=True, period=4),
    make_reduction(LinearRegression(), window_length=5),
    make_reduction(DecisionTreeRegressor(random_state=0), window_length=4),
    make_reduction(LinearRegression(), "direct", window_length=5),
]
WITH_X = [UPDATABLE[i] for i in (10, 12, 14, 15, 17, 19)]


@pytest.mark.parametrize(
    ("forecaster", "X"),
    [(f, None) for f in UPDATABLE] + [(f, X) for f in WITH_X],
    ids=lambda v: "X" if isinstance(v, pd.DataFrame) else " ".join(str(v).split())[:60],
)
def test_routes_equal_sktimes_update_where_that_is_right(forecaster, X):
    def rows(start, stop):
        return None if X is None else X[start:stop]

    model, seen = forecaster.clone().fit(Y[:N_FIT], rows(0, N_FIT), fh=FH), N_FIT
    expected = {kind: [] for kind in kinds(forecaster)}
    for end in ORIGINS + 1:
        if end > seen:
            model.update(Y[seen:end], rows(seen, end), update_params=False)
        seen = end
        for kind, found in expected.items():
            found.append(ask(model, kind, rows(end, end + 5)))
    for kind, found in expected.items():
        assert_allclose(replayed(forecaster, kind, X=X), found, **CLOSE)


@pytest.mark.parametrize("forecaster", NAIVE, ids=str)
@pytest.mark.parametrize("window", [100, 30])
def test_naive_closed_forms_equal_fresh_fits(forecaster, window):
    starts = np.maximum(ORIGINS + 1 - window, 0)
    fits = [
        forecaster.clone().fit(Y[a : b + 1])
        for a, b in zip(starts, ORIGINS, strict=True)
    ]
    for kind in kinds(forecaster):
        found = replayed(forecaster, kind, strategy="refit", starts=starts)
        assert_allclose(found, [ask(model, kind) for model in fits], **CLOSE)


SHAPES = [
    {},
    {"trend": "add", "damped_trend": True},
    {"trend": "add", "seasonal": "add", "sp": 4},
    {"trend": "mul", "damped_trend": True, "seasonal": "mul", "sp": 4},
    {"seasonal": "mul", "sp": 4},
]


def smooth_again(fitted, y):
    """Return statsmodels' Holt-Winters forecasts from `y`, with a fit's parameters."""
    names = ("trend", "damped_trend", "seasonal")
    form = {name: getattr(fitted.model, name) for name in names}
    model = holtwinters.ExponentialSmoothing(y, seasonal_periods=4, **form)
    values = model.predict(fitted.params, start=len(y), end=len(y) + 4)
    return pd.Series(values, Y.index[len(y) : len(y) + 5])


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize(
    "given",
    [{}, {"smoothing_level": 0.4, "smoothing_trend": 0.2, "smoothing_seasonal": 0.3}],
    ids=["fitted", "given"],
)
def test_exponential_smoothing_equals_statsmodels(shape, given):
    forecaster = ExponentialSmoothing(**shape, **given)
    fitted = forecaster.clone().fit(Y[:N_FIT])._fitted_forecaster
    expected = [smooth_again(fitted, Y[: o + 1]) for o in ORIGINS]
    assert_allclose(replayed(forecaster, "point")[..., 0], expected, **CLOSE)


LIVELY = {
    "smoothing_level": (0.3, 0.6),
    "smoothing_trend": (0.05, 0.2),
    "smoothing_seasonal": (0.1, 0.3),
}


@pytest.mark.parametrize(
    "shape",
    [
        *SHAPES,
        {**SHAPES[2], "bounds": LIVELY},
        {**SHAPES[3], "error": "mul", "bounds": LIVELY},
        {"auto": True, "sp": 4, "additive_only": True},
    ],
)
def test_ets_equals_statsmodels(shape):
    forecaster = AutoETS(**shape)
    fitted = forecaster.clone().fit(Y[:N_FIT])._fitted_forecaster
    names = ("error", "trend", "damped_trend", "seasonal", "seasonal_periods")
    form = {name: getattr(fitted.model, name) for name in names}
    runs = [ETSModel(Y[: o + 1], **form).smooth(fitted.params) for o in ORIGINS]
    means = np.array([each.forecast(5) for each in runs])
    assert_allclose(replayed(forecaster, "point")[..., 0], means, **CLOSE)
    if "mul" not in form.values():
        # The error variance is a parameter too, so it stays the fit's.
        variances = [
            each.get_prediction(o + 1, o + 5).forecast_variance * fitted.mse / each.mse
            for each, o in zip(runs, ORIGINS, strict=True)
        ]
        assert_allclose(
            replayed(forecaster, "distribution")[..., 1] ** 2, variances, **CLOSE
        )


@pytest.mark.parametrize(
    "settings",
    [{"sp": 4}, {"sp": 4, "deseasonalize_model": "additive"}, {"deseasonalize": False}],
    ids=str,
)
def test_theta_equals_its_formulas(settings):
    forecaster = ThetaForecaster(**settings)
    model = forecaster.clone().fit(Y[:N_FIT])
    alpha, h, means = model.initial_level_, np.array(FH), []
    for end in ORIGINS + 1:
        y = model.deseasonalizer_.transform(Y[:end]) if model.deseasonalize else Y[:end]
        drift = model.trend_ * (h + (1 - (1 - alpha) ** end) / alpha)
        mean = smooth_again(model._fitted_forecaster, y) + drift
        means.append(
            model.deseasonalizer_.inverse_transform(mean)
            if model.deseasonalize
            else mean
        )
    assert_allclose(replayed(forecaster, "point")[..., 0], means, **CLOSE)
    offsets = np.outer(model.sigma_ * np.sqrt(h * alpha**2 + 1), norm.ppf(LEVELS))
    assert_allclose(
        replayed(forecaster, "quantiles"), np.array(means)[..., None] + offsets, **CLOSE
    )


AR = StatsModelsARIMA((1, 0, 0))
REDUCTION = make_reduction(LinearRegression(), window_length=3)


@pytest.mark.parametrize(
    "pipeline",
    [
        LogTransformer() * AR,
        BoxCoxTransformer() * NaiveForecaster("drift"),
        SqrtTransformer() * ExponentTransformer(1.5) * REDUCTION,
        TabularToSeriesAdaptor(StandardScaler()) * REDUCTION,
        Differencer() * AR,
        Differencer([1, 4]) * NaiveForecaster("mean", 6),
        Differencer(4, na_handling="drop_na") * AR,
        Detrender() * Deseasonalizer(4) * AR,
        Detrender(TrendForecaster(), "multiplicative") * REDUCTION,
        Deseasonalizer(4, "multiplicative") * LogTransformer() * Differencer() * AR,
        Differencer() * make_reduction(LinearRegression(), "direct", window_length=3),
    ],
)
def test_pipelines_equal_their_parts_step_by_step(pipeline):
    expected = {kind: [] for kind in kinds(pipeline)[:2]}
    for end in ORIGINS + 1:
        model, y, steps = pipeline.clone().fit(Y[:N_FIT], fh=FH), Y[:end].to_frame(), []
        for _, step in model.transformers_pre_:
            # A differencer has no parameters, only a memory of the data.
            steps.append(step.clone().fit(y) if isinstance(step, Differencer) else step)
            y = steps[-1].transform(y)
        if end > N_FIT:
            model.forecaster_.update(y[Y.index[N_FIT] :], update_params=False)
        for kind, found in expected.items():
            paths = [
                pd.DataFrame({"y": p}, Y.index[end : end + 5])
                for p in ask(model.forecaster_, kind).T
            ]
            for step in steps[::-1]:
                paths = [step.inverse_transform(path) for path in paths]
            found.append(np.column_stack(paths))
    for kind, found in expected.items():
        assert_allclose(replayed(pipeline, kind), found, **CLOSE)
    gapped = replayed(pipeline, "point", fh=[2, 5])
    assert_allclose(gapped, np.array(expected["point"])[:, [1, 4]], **CLOSE)


def test_several_variables_replay_like_each_alone():
    y = pd.DataFrame({"b": Y, "a": monthly(5, len(Y))})
    both = run(AR, "quantiles", y=y)
    assert list(both.routes_used) == ["replay: state space"]
    alone = np.stack(
        [run(AR, "quantiles", y=y[name]).next_forecasts for name in y], axis=2
    )
    assert_allclose(
        both.next_forecasts, alone.reshape(both.next_forecasts.shape), **CLOSE
    )


class MyNaive(NaiveForecaster):
    pass


@pytest.mark.parametrize(
    ("forecaster", "kind", "way"),
    [
        (MyNaive(), "point", "refit"),
        (ExponentialSmoothing(use_boxcox=True), "point", "refit"),
        (ThetaForecaster(deseasonalize=Deseasonalizer(4)), "quantiles", "refit"),
        (Detrender(NaiveForecaster()) * AR, "point", "refit"),
        (SARIMAX(concentrate_scale=True), "point", "update"),
    ],
)
def test_anything_untested_takes_the_plain_loop(forecaster, kind, way):
    assert list(run(forecaster, kind).routes_used)[-1] == way


@pytest.mark.parametrize("fault", ["wrong", "raises"])
def test_a_route_that_no_longer_fits_sktime_is_not_used(monkeypatch, fault):
    expected, paths = run(AR).next_forecasts, routes.StateSpace.paths

    def changed(self, model, *rest):
        return paths(self, model, *rest) + 0.01 if fault == "wrong" else model.renamed

    monkeypatch.setattr(routes.StateSpace, "paths", changed)
    runner = run(AR)
    reason, *ways = runner.routes_used
    assert ways == ["refit", "update"]
    assert ("first forecast differs" if fault == "wrong" else "'renamed'") in reason
    assert_allclose(runner.next_forecasts, expected, **CLOSE)


def test_a_missing_value_ends_the_replay_only_where_it_is_seen():
    y = Y.mask(np.arange(len(Y)) == 51)
    runner = run(NaiveForecaster(), y=y, strategy="refit")
    reason = "closed form: naive gave up (y has a missing value)"
    assert list(runner.routes_used) == ["closed form: naive", reason, "refit"]
    assert_allclose(runner.next_forecasts[:, 0, 0], y.ffill().iloc[ORIGINS])
