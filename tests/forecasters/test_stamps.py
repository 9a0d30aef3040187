"""Composites on time stamps equal fresh fits on row numbers, or are refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.auto_reg import AutoREG
from sktime.forecasting.compose import EnsembleForecaster, MultiplexForecaster, YfromX
from sktime.forecasting.conformal import ConformalIntervals
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.split import SingleWindowSplitter
from sktime.transformations.date import DateTimeFeatures
from sktime.transformations.detrend import Deseasonalizer
from sktime.transformations.fourier import FourierFeatures
from sktime.transformations.hierarchical.aggregate import Aggregator
from sktime.transformations.hierarchical.reconcile import Reconciler

from sktime_ssre import CandidateError, SequentialForecastSelector
from tests.support import Constant, exogenous, monthly

N, FH = 36, [1, 2]


def hours(start, zone):
    return pd.date_range(start, periods=N + 2, freq="h", tz=zone)


INDEXES = {
    "UTC": hours("2021-01-04", "UTC"),
    "winter": hours("2021-01-04", "Europe/Berlin"),
    "spring": hours("2021-03-26 18:00", "Europe/Berlin"),
    "autumn": hours("2021-10-29 18:00", "Europe/Berlin"),
    "local days": pd.date_range("2021-02-24", periods=N + 2, tz="Europe/Berlin"),
    "weeks": pd.date_range("2021-01-03", periods=N + 2, freq="W"),
    "business days": pd.bdate_range("2021-01-04", periods=N + 2),
    "month starts": pd.date_range("2001-01", periods=N + 2, freq="MS"),
    "month ends": pd.date_range("2001-01", periods=N + 2, freq="ME"),
    "two months": pd.date_range("2001-01", periods=N + 2, freq="2MS"),
}
THETA, SEASONAL, LINEAR = (
    ThetaForecaster(sp=4),
    NaiveForecaster(sp=4),
    YfromX(LinearRegression()),
)
BRANCHES = [("seasonal", SEASONAL), ("theta", THETA)]
CALENDAR = DateTimeFeatures(
    manual_selection=["hour_of_day", "day_of_week", "month_of_year"],
    keep_original_columns=False,
)
FOURIER = FourierFeatures([5], [1], keep_original_columns=False)
BLIND = {
    "ensemble": EnsembleForecaster(BRANCHES),
    "multiplexer": MultiplexForecaster([*BRANCHES, ("other", Constant())], "theta"),
    "conformal": ConformalIntervals(
        Deseasonalizer(4) * NaiveForecaster(), initial_window=28
    ),
    "search": ForecastingGridSearchCV(
        MultiplexForecaster(BRANCHES),
        SingleWindowSplitter([1, 2, 3]),
        {"selected_forecaster": ["seasonal", "theta"]},
        backend=None,
        error_score="raise",
    ),
}
READERS = {
    "calendar": (CALENDAR, LINEAR),
    "seasons and calendar": (CALENDAR, Deseasonalizer(4) * LINEAR),
    "seasons and Fourier": (FOURIER, Deseasonalizer(4) * LINEAR),
}
REFUSED = {
    "seasons and calendar": {
        "spring",
        "autumn",
        "business days",
        "month ends",
        "two months",
    },
    "seasons and Fourier": {"spring", "autumn", "business days", "two months"},
}


def by_hand(features, index):
    if features is FOURIER:
        angles = 2 * np.pi * np.arange(len(index)) / 5
        return pd.DataFrame({"sin": np.sin(angles), "cos": np.cos(angles)})
    return pd.DataFrame({"h": index.hour, "d": index.dayofweek, "m": index.month})


def selector(forecaster, **options):
    pair = [("own", forecaster), ("other", NaiveForecaster("mean"))]
    chosen = {"scoring": "mae", "benchmark": "own", "test_size": 3, "min_steps": 9}
    return SequentialForecastSelector(pair, **chosen | options)


@pytest.mark.slow
@pytest.mark.parametrize("where", INDEXES)
@pytest.mark.parametrize("name", [*BLIND, *READERS])
def test_a_composite_equals_fresh_fits_on_row_numbers_or_is_refused(name, where):
    index, plain = INDEXES[where], monthly(0, N).reset_index(drop=True)
    forecaster = reference = BLIND.get(name)
    past = future = features = None
    if name in READERS:
        maker, reference = READERS[name]
        forecaster, features = maker**reference, by_hand(maker, index)
        X = exogenous(index.to_series())
        past, future = X[:N], X[N:]
    found = selector(forecaster)
    if where in REFUSED.get(name, ()):
        with pytest.raises(CandidateError, match=r"o index is right.*may read the cal"):
            found.fit(plain.set_axis(index[:N]), past, FH)
        return
    found.fit(plain.set_axis(index[:N]), past, FH)

    def fresh(n):
        X = [None, None] if features is None else [features[:n], features[n : n + 2]]
        return reference.clone().fit(plain[:n], X[0], FH).predict(X=X[1]).to_numpy()

    ends = range(N - 1 - len(found.scores_), N - 1)
    errors = [np.abs(fresh(n) - plain[n : n + 2]).mean() for n in ends]
    assert_allclose(found.scores_["own"], errors, rtol=1e-6)
    forecast = found.predict(X=future)
    assert_allclose(forecast, fresh(N), rtol=1e-6)
    assert forecast.index.equals(index[N:])


class Spy(Constant):
    """Notes the dates that it is given, and may refuse time zones."""

    seen = []

    def _fit(self, y, X, fh):
        if self.value and getattr(y.index, "tz", None):
            raise ValueError("no zones")
        periods = isinstance(y.index, pd.PeriodIndex)
        Spy.seen.append(y.index.to_timestamp() if periods else y.index)
        return super()._fit(y, X, fh)


@pytest.mark.parametrize("where", INDEXES)
@pytest.mark.parametrize("refuses_zones", [0, 1])
def test_an_unknown_forecaster_only_ever_gets_the_true_dates(where, refuses_zones):
    index, Spy.seen = INDEXES[where][:N], []
    found = selector(Deseasonalizer(4) * Spy(refuses_zones))
    if where in REFUSED["seasons and calendar"]:
        with pytest.raises(CandidateError, match="Spy may read the calendar"):
            found.fit(monthly(0, N).set_axis(index), fh=1)
        assert not Spy.seen
        return
    found.fit(monthly(0, N).set_axis(index), fh=1)
    assert len(Spy.seen) == 4
    for seen in Spy.seen:
        assert seen.tz_localize(None).equals(index[: len(seen)].tz_localize(None))


@pytest.mark.parametrize(
    "forecaster", [ExponentialSmoothing(seasonal="add"), AutoREG(1, seasonal=True)]
)
@pytest.mark.parametrize("start", ["2021-01-04", "2021-03-26"])
def test_a_period_that_statsmodels_infers_survives_a_time_zone(forecaster, start):
    index = pd.date_range(start, periods=80, freq="h", tz="Europe/Berlin")
    y = monthly(0, 80).set_axis(index)
    expected = forecaster.clone().fit(y.tz_convert(None).asfreq("h")).predict(1)
    assert_allclose(selector(forecaster).fit(y, fh=1).predict(), expected)


def test_a_change_of_the_clocks_after_the_fit_is_refused_and_the_cure_works():
    y = monthly(0, N + 2).set_axis(INDEXES["spring"])
    with pytest.warns(UserWarning, match="will fail when the clocks change"):
        found = selector(Deseasonalizer(4) * Spy(0)).fit(y[:30], fh=1)
    assert len(found.predict([1, 2])) == 2
    with pytest.raises(ValueError, match="change of the clocks"):
        found.predict([1, 2, 3, 4])
    with pytest.raises(CandidateError, match=r'tz_convert\("UTC"\)'):
        found.update(y[30:])
    expected = found.clone().fit(y.reset_index(drop=True), fh=1).predict()
    assert_allclose(found.fit(y.tz_convert("UTC"), fh=1).predict(), expected)


@pytest.mark.parametrize("where", ["spring", "autumn"])
def test_residuals_and_reconcilers_cross_a_change_of_the_clocks(where):
    y = monthly(0, N + 2).set_axis(INDEXES[where])
    found = selector(NaiveForecaster()).fit(y, fh=1)
    pd.testing.assert_series_equal(found.predict_residuals(y[1:]), y.diff()[1:])
    assert len(found.predict()) == 1
    panel = pd.concat({"a": y, "b": 2 * y}, names=["shop", "time"]).to_frame()
    reconciled = Aggregator() * NaiveForecaster() * Reconciler("ols")
    forecast = selector(reconciled, pool=True).fit(panel, fh=1).predict()
    assert_allclose(forecast["y"][["a", "b"]], y.iloc[-1] * np.array([1, 2]))


class FailsLateOnStamps(Constant):
    def _fit(self, y, X, fh):
        if len(y) > N - 3 and isinstance(y.index, pd.DatetimeIndex):
            raise RuntimeError("its own fault")
        return super()._fit(y, X, fh)


def test_a_late_failure_is_not_retried_on_another_kind_of_index():
    y = monthly(0, N).set_axis(INDEXES["month starts"][:N])
    with pytest.raises(CandidateError, match="its own fault"):
        selector(FailsLateOnStamps()).fit(y, fh=1)


@pytest.mark.parametrize("where", INDEXES)
def test_fixed_parameters_stay_fixed_on_any_index(where):
    def scores(index):
        y = pd.concat({k: monthly(k, N).set_axis(index) for k in (0, 1)}).to_frame()
        pair = [("season", SEASONAL), ("ar", AutoREG(2))]
        options = {"strategy": "no-update_params", "pool": True, "test_size": 3}
        return SequentialForecastSelector(pair, **options).fit(y, fh=1).scores_

    assert_allclose(scores(INDEXES[where][:N]), scores(pd.RangeIndex(N)))
