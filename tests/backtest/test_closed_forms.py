"""A closed form is checked once for a panel, and must be right on every series."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss

from sktime_ssre import CandidateError, SequentialForecastSelector
from tests.support import Constant, make_panel, monthly, naive_selector

pytestmark = pytest.mark.filterwarnings("ignore")

INDEXES = {
    "months": pd.period_range("1969-01", periods=90, freq="M"),
    "rows": pd.RangeIndex(-5, 85),
    "days": pd.date_range("2020-01-01", periods=90),
    "month starts": pd.date_range("2020-01-01", periods=90, freq="MS"),
}


def count_calls(monkeypatch, method):
    calls, original = [], getattr(NaiveForecaster, method)

    def counted(self, *given, **options):
        calls.append(self)
        return original(self, *given, **options)

    monkeypatch.setattr(NaiveForecaster, method, counted)
    return calls


@pytest.mark.parametrize(
    "options", [{}, {"pool": True}, {"pool": True, "order": "random"}], ids=str
)
def test_a_panel_costs_one_check_for_each_candidate(options, monkeypatch):
    fits = count_calls(monkeypatch, "_fit")
    forecasts = count_calls(monkeypatch, "_predict")
    selector = naive_selector(**options).fit(make_panel(range(30, 40)), fh=[1, 2])
    assert len(forecasts) == 2
    assert len(fits) == 2  # The winner, too, is fitted only when it is read.
    assert not selector.cv_results_["n_fits"].any()


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    forecaster=st.builds(
        NaiveForecaster,
        strategy=st.sampled_from(["last", "mean", "drift"]),
        window_length=st.sampled_from([None, 4, 7]),
        sp=st.sampled_from([1, 3, 4]),
    ),
    index=st.sampled_from(list(INDEXES)),
    spans=st.lists(
        st.tuples(st.integers(0, 20), st.integers(32, 50)), min_size=3, max_size=3
    ),
    quantiles=st.booleans(),
)
def test_later_series_of_any_start_and_length_equal_fresh_fits(
    forecaster, index, spans, quantiles
):
    rng = np.random.default_rng(0)
    parts = {
        key: pd.DataFrame({"y": rng.normal(size=n)}, INDEXES[index][start : start + n])
        for key, (start, n) in enumerate(spans)
    }
    selector = SequentialForecastSelector(
        [forecaster, NaiveForecaster("mean")],
        scoring=PinballLoss(alpha=0.8) if quantiles else "absolute_error",
        test_size=2,
        stop_early=False,
    ).fit(pd.concat(parts), fh=[2])
    for key, part in parts.items():
        y = part["y"].reset_index(drop=True)
        model = forecaster.clone().fit(y[:-2], fh=[1, 2])
        if quantiles:
            error = y.iloc[-1] - model.predict_quantiles(alpha=[0.8]).iloc[-1, 0]
            expected = max(0.8 * error, -0.2 * error)
        else:
            expected = abs(y.iloc[-1] - model.predict().iloc[-1])
        assert_allclose(selector.scores_.loc[key].iloc[0, 0], expected)


@pytest.mark.parametrize("pool", [False, True])
def test_a_changed_sktime_is_caught_though_the_first_series_hides_it(pool, monkeypatch):
    original = NaiveForecaster._predict
    monkeypatch.setattr(
        NaiveForecaster, "_predict", lambda self, fh, X: 2 * original(self, fh, X)
    )
    y = make_panel([12, 12])
    y.loc["s0"] = 0.0
    selector = SequentialForecastSelector(
        [("last", NaiveForecaster()), Constant()],
        scoring="absolute_error",
        test_size=3,
        pool=pool,
    ).fit(y)
    values = y.loc["s1", "y"].to_numpy()
    errors = np.abs(values[-3:] - 2 * values[-4:-1])
    scores = selector.scores_["last"]
    assert_allclose(2 * scores if pool else scores["s1"], errors)


@pytest.mark.parametrize(
    "options", [{}, {"strategy": "no-update_params"}, {"refit_every": 4}], ids=str
)
def test_a_gap_in_a_later_series_is_left_to_sktime(options):
    y = make_panel([24, 24])
    y.iloc[24 + 18] = np.nan
    candidates = [("mean", NaiveForecaster("mean")), Constant()]
    selector = SequentialForecastSelector(
        candidates, scoring="absolute_error", test_size=10, stop_early=False, **options
    ).fit(y)

    values, expected = y.loc["s1", "y"].to_numpy(), []
    for fold, size in enumerate(range(14, 24)):
        every = options.get("refit_every", 99 if options else 1)
        window = size - fold % every  # sktime keeps the window as long as at the fit
        expected.append(abs(values[size] - np.nanmean(values[size - window : size])))
    assert_allclose(selector.scores_.loc["s1", "mean"], expected)


def test_a_later_series_that_is_too_short_fails_as_in_sktime():
    candidates = [("long", NaiveForecaster("mean", 12)), ("last", NaiveForecaster())]
    with pytest.raises(CandidateError, match=r"'s1'.*larger than the training series"):
        SequentialForecastSelector(candidates).fit(make_panel([40, 16]))


def test_settings_that_sktime_refuses_are_refused():
    candidates = [NaiveForecaster("mean", window_length=3, sp=4), NaiveForecaster()]
    with pytest.raises(CandidateError, match="is smaller than `sp`"):
        SequentialForecastSelector(candidates).fit(monthly())
