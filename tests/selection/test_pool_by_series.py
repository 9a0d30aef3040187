"""A pool in time order runs its local candidates one series at a time."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter

from sktime_ssre import CandidateError, SequentialForecastSelector
from tests.support import Constant, make_panel, monthly

pytestmark = pytest.mark.filterwarnings("ignore")

#: The rows of each series on the common calendar. One joins late, and one ends early.
SPANS = {"all": (0, 30), "late": (14, 30), "short": (2, 25)}
Y = pd.concat(
    {
        key: monthly(seed, 30)[start:stop].to_frame()
        for seed, (key, (start, stop)) in enumerate(SPANS.items())
    },
    names=["shop", "time"],
)
SMOOTHER = ExponentialSmoothing(
    smoothing_level=0.3, initialization_method="legacy-heuristic", optimized=False
)
POLICIES = [{}, {"strategy": "no-update_params"}, {"refit_every": 4}]


def pool(**options):
    return SequentialForecastSelector(
        [("mean", NaiveForecaster("mean")), ("smoother", SMOOTHER)],
        cv=ExpandingWindowSplitter(fh=[1, 2], initial_window=18),
        scoring="absolute_error",
        pool=True,
        **{"min_steps": 99, **options},
    )


def plain_loop(refit_every):
    """Return each fold's mean absolute error over the series that take part."""
    scores, window_of = [], {}
    for fold, size in enumerate(range(18, 29)):
        errors = []
        for key, (start, stop) in SPANS.items():
            if size - start < 9 or size + 2 > stop:
                continue
            values = Y.loc[key].to_numpy()[:, 0]
            past, future = values[: size - start], values[size - start :][:2]
            if key not in window_of or fold % refit_every == 0:
                window_of[key] = len(past)  # The window is what the mean's fit fixes.
            level = past[0]
            for value in past:
                level += 0.3 * (value - level)
            forecasts = np.array([past[-window_of[key] :].mean(), level])
            errors.append(np.abs(future[:, None] - forecasts).mean(axis=0))
        scores.append(np.mean(errors, axis=0))
    return scores


@pytest.mark.parametrize("stop_early", [True, False])
@pytest.mark.parametrize("policy", POLICIES, ids=str)
def test_a_ragged_pool_equals_a_plain_loop(policy, stop_early):
    selector = pool(stop_early=stop_early, **policy).fit(Y)
    refit_every = policy.get("refit_every", 99 if policy else 1)
    assert_allclose(selector.scores_, plain_loop(refit_every))
    assert selector.cv_results_["route"].str.startswith("replay").all() == bool(policy)


@pytest.mark.parametrize("policy", POLICIES, ids=str)
def test_a_pool_saved_on_the_way_goes_on_as_one_fit(policy):
    is_early = Y.index.get_level_values("time") < monthly(n=30).index[22]
    saved = pickle.dumps(pool(**policy).fit(Y[is_early]))
    updated, whole = pickle.loads(saved).update(Y[~is_early]), pool(**policy).fit(Y)
    assert_allclose(updated.scores_, whole.scores_)
    assert updated.predict(1).equals(whole.predict(1))


def test_workers_give_the_serial_result():
    serial = pool(refit_every=4).fit(Y)
    threaded = pool(refit_every=4, backend="threading").fit(Y)
    assert threaded.scores_.equals(serial.scores_)
    assert threaded.cv_results_["n_fits"].equals(serial.cv_results_["n_fits"])


def test_a_failure_names_its_series_and_its_date():
    y = make_panel([20, 20])
    y = y.drop(y.index[:4])  # Now "s1" is the longer, and the first to fail.
    selector = SequentialForecastSelector(
        [("frail", Constant(fails_from=16)), NaiveForecaster()], pool=True, min_steps=99
    )
    date = monthly(n=20).index[16]
    with pytest.raises(CandidateError, match=f"forecast {date} in series 's1'"):
        selector.fit(y)
