"""Prophet reads the calendar, so it must get the true dates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.fbprophet import Prophet
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.detrend import Deseasonalizer

from sktime_ssre import CandidateError, SequentialForecastSelector

prophet = pytest.importorskip("prophet")


def selector(forecaster):
    pair = [("own", forecaster), ("last", NaiveForecaster())]
    return SequentialForecastSelector(pair, scoring="mae", test_size=2, benchmark="own")


def native(y, time, **options):
    table = pd.DataFrame({"ds": y.index.tz_localize(None), "y": y.to_numpy()})
    model = prophet.Prophet(uncertainty_samples=0, **options).fit(table)
    return model.predict(pd.DataFrame({"ds": [time.tz_localize(None)]}))["yhat"][0]


def hourly(start, zone):
    t = np.arange(120)
    values = (
        100 + 10 * np.sin(t * np.pi / 12) + np.random.default_rng(0).normal(size=120)
    )
    return pd.Series(values, pd.date_range(start, periods=120, freq="h", tz=zone))


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin"])
def test_hours_in_a_time_zone_are_given_on_the_local_clock(zone):
    y = hourly("2021-01-04", zone)
    found = selector(Prophet(uncertainty_samples=0)).fit(y[:-1], fh=1)
    errors = [abs(native(y[:n], y.index[n]) - y.iloc[n]) for n in (117, 118)]
    assert_allclose(found.scores_["own"], errors, rtol=1e-6)
    assert found.predict()[y.index[-1]] == pytest.approx(native(y[:-1], y.index[-1]))


def test_hours_across_a_change_of_the_clocks_are_refused():
    with pytest.raises(CandidateError, match=r'clocks.*tz_convert\("UTC"\)'):
        selector(Prophet()).fit(hourly("2021-03-26", "Europe/Berlin"))


@pytest.mark.parametrize("freq", ["W-SUN", "W-WED", "MS", "QS-FEB"])
def test_holidays_stay_on_their_dates_behind_a_deseasonaliser(freq):
    index = pd.date_range("2001-01-03", periods=41, freq=freq)
    promotions = pd.DataFrame({"holiday": "sale", "ds": index[[7, 18, 24, 31, 40]]})
    noise = np.random.default_rng(0).normal(size=41)
    y = pd.Series(100 + 50 * index.isin(promotions["ds"]) + noise, index)
    options = {"holidays": promotions, "yearly_seasonality": False}
    # A period of 1 changes no value.
    pipeline = Deseasonalizer(sp=1) * Prophet(uncertainty_samples=0, **options)
    expected = native(y[:-1], index[-1], **options)
    assert expected > 140
    assert_allclose(selector(pipeline).fit(y[:-1], fh=1).predict(), expected, rtol=1e-4)
