"""With `memory`, a search gives what it gives without, and fits only what is new."""

import os
import random
import signal
import subprocess
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import sktime
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Ridge
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from sktime_ssre import SequentialForecastSelector, SequentialGridSearchCV
from tests.support import monthly

pytestmark = pytest.mark.filterwarnings("ignore:.*(refitted at each|save no fits)")


def note_fit(log, setting, total):
    if log is not None:
        with open(log, "a") as file:
            file.write(f"{setting} {total:.6f}\n")


def fits_in(log):
    """Return the fits that are noted in a file, and empty it."""
    lines = Path(log).read_text().splitlines()
    Path(log).write_text("")
    return lines


class Local(BaseForecaster):
    """A forecast that depends on every value, label and type that it is given."""

    _tags = {"requires-fh-in-fit": False, "capability:exogenous": True}

    def __init__(self, weight=1.0, log=None, function=None):
        self.weight, self.log, self.function = weight, log, function
        super().__init__()

    def _fit(self, y, X, fh):
        note_fit(self.log, self.weight, y.sum())
        self.name_, self.level_ = y.name, 0.0
        return self._update(y, X, True)

    def _update(self, y, X, update_params):
        of_X = 0 if X is None else self._sum_of(X).mean()
        new = self.weight * y.mean() + y.index[0].month / 10 + of_X
        self.level_ = new + self.level_ / 100 + update_params
        return self

    def _predict(self, fh, X):
        index = fh.to_absolute_index(self.cutoff)
        of_X = 0 if X is None else self._sum_of(X)
        return pd.Series(self.level_ + of_X, index, name=self.name_)

    @staticmethod
    def _sum_of(X):
        return X.to_numpy().sum(axis=1) + len(str(X.dtypes)) / 100


class Regressor(Ridge):
    def __init__(self, alpha=1.0, log=None):
        super().__init__(alpha=alpha)
        self.log = log

    def fit(self, X, y):
        note_fit(self.log, self.alpha, np.sum(np.asarray(y)))
        return super().fit(X, y)


def panel(n_months=20, keys="abc"):
    series = {key: monthly(ord(key), 30)[:n_months] for key in keys}
    return pd.concat(series, names=["item", "month"]).to_frame("y")


def search(memory=None, log=None, weights=(1.0, 0.99), **options):
    """Return a selector among local candidates and, in a pool, a global one."""
    options = {"pool": True, "stop_early": False, "scoring": "mae"} | options
    candidates = [(f"local {weight}", Local(weight, log)) for weight in weights]
    if options["pool"]:
        lags = make_reduction(Regressor(1, log), window_length=3, pooling="global")
        candidates.append(("global", lags))
    if options.get("order", "time") != "time":
        options["random_state"] = 0
    options.setdefault("cv", ExpandingWindowSplitter(fh=[1, 2], initial_window=15))
    return SequentialForecastSelector(
        candidates, memory=memory, return_data=True, **options
    )


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.backtest_, second.backtest_, check_exact=True)
    pd.testing.assert_frame_equal(first.e_values_, second.e_values_, check_exact=True)
    times = ["mean_fit_time", "mean_pred_time"]
    tables = (each.cv_results_.drop(columns=times) for each in (first, second))
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def backtest_fits(log):
    """Return the noted fits, less those on all of `panel()`."""
    totals = panel().groupby("item").sum()["y"]
    final = {*totals.round(6), round(panel().groupby("item").tail(17).sum().item(), 6)}
    return [fit for fit in fits_in(log) if float(fit.split()[1]) not in final]


@pytest.fixture
def log(tmp_path):
    (tmp_path / "fits").touch()
    return str(tmp_path / "fits")


OPTIONS = [
    {},
    {"pool": False},
    {"order": "random"},
    {"order": "random_folds"},
    {"refit_every": 3},
    {"strategy": "no-update_params"},
    {"trust_update": True, "pool": False},
    {"final_test": True, "combine": True},
    {"backend": "threading", "backend_params": {"n_jobs": 2}},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_second_run_fits_nothing_and_changes_nothing(options, tmp_path, log):
    plain = search(**options).fit(panel())
    assert_same(search(tmp_path, log, **options).fit(panel()), plain)
    assert backtest_fits(log)
    assert_same(search(tmp_path, log, **options).fit(panel()), plain)
    assert backtest_fits(log) == []


def test_only_what_is_new_is_fitted(tmp_path, log):
    memory = joblib.Memory(tmp_path, verbose=0)
    search(memory, log).fit(panel(19))
    fits_in(log)
    search(memory, log).fit(panel(20))
    assert len(backtest_fits(log)) == 2 * 3 + 1  # one fold: three series, and the pool
    for options in (
        {"scoring": "mase"},
        {"evidence": "calibrated"},
        {"order": "random"},
    ):
        search(memory, log, **options).fit(panel())
        assert backtest_fits(log) == []
    search(memory, log, weights=(1.0, 0.99, 0.98)).fit(panel())
    assert {fit.split()[0] for fit in backtest_fits(log)} == {"0.98"}


def test_a_new_item_leaves_the_earlier_folds_of_a_pool(tmp_path, log):
    search(tmp_path, log, fallback=NaiveForecaster()).fit(panel())
    earlier_fits = backtest_fits(log)
    with_new = pd.concat([panel(keys="A").tail(1), panel()])
    found, plain = (
        search(memory, own_log, fallback=NaiveForecaster()).fit(with_new)
        for memory, own_log in [(tmp_path, log), (None, None)]
    )
    assert_same(found, plain)
    assert not set(earlier_fits) & set(fits_in(log))


def test_an_update_keeps_its_forecasts_too(tmp_path, log):
    y = panel()
    is_last = y.groupby("item").cumcount() == 19
    updated = search(tmp_path, log).fit(y[~is_last]).update(y[is_last])
    fits_in(log)
    pd.testing.assert_frame_equal(
        search(tmp_path, log).fit(y).backtest_, updated.backtest_
    )
    assert backtest_fits(log) == []


CHANGES = {
    "a value": lambda y, X, row: (y.mask(y == y.iloc[row], y + 1e-9), X),
    "a value of X": lambda y, X, row: (y, X.mask(X.eq(X.iloc[row]), X + 1)),
    "the type of X": lambda y, X, row: (y, X.astype("int32")),
    "a name in X": lambda y, X, row: (y, X.rename(columns={"price": "a price"})),
    "no X": lambda y, X, row: (y, None),
    "the dates": lambda y, X, row: tuple(
        each.rename(lambda month: month + 1, level=-1) for each in (y, X)
    ),
    "the keys": lambda y, X, row: tuple(
        each.rename({"a": "z"}, level=0).sort_index() for each in (y, X)
    ),
    "an early end": lambda y, X, row: (y[: -1 - row % 3], X),
}


@pytest.fixture(scope="module")
def shared_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("memory")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=10, phases=[Phase.generate])
@given(
    options=st.sampled_from(OPTIONS[:-1]),
    change=st.sampled_from([*CHANGES, "a parameter", "the horizons", "the window"]),
    row=st.integers(0, 37),
)
def test_no_change_gets_a_stale_forecast(shared_folder, options, change, row):
    y = panel(19, "ab")
    X = pd.DataFrame({"price": np.arange(len(y)) * 7 % 41}, y.index)
    search(shared_folder, **options).fit(y, X)
    options = options | {
        "a parameter": {"weights": (1.0, 0.99 + 1e-12)},
        "the horizons": {"cv": ExpandingWindowSplitter([2], initial_window=15)},
        "the window": {"cv": SlidingWindowSplitter([1, 2], window_length=15)},
    }.get(change, {})
    if change in CHANGES:
        y, X = CHANGES[change](y, X, row)
    assert_same(search(shared_folder, **options).fit(y, X), search(**options).fit(y, X))


def test_another_kind_of_forecast_or_library_version_is_not_taken(
    tmp_path, monkeypatch
):
    def n_entries_after(**options):
        candidates = [
            ("theta", ThetaForecaster(deseasonalize=False)),
            ("naive", NaiveForecaster()),
        ]
        SequentialForecastSelector(
            candidates, test_size=2, memory=tmp_path, **options
        ).fit(monthly(n=30))
        return len(list(tmp_path.rglob("output.pkl")))

    assert n_entries_after() == 2  # The closed form keeps nothing.
    assert n_entries_after(scoring="mae") == 2
    assert n_entries_after(scoring="interval_score") == 4
    monkeypatch.setattr(sktime, "__version__", sktime.__version__ + ".post1")
    assert n_entries_after() == 6


def test_a_replay_goes_on_from_the_model_that_was_kept(tmp_path, monkeypatch):
    def fitted(y, memory):
        return SequentialGridSearchCV(
            ExponentialSmoothing(),
            ExpandingWindowSplitter(initial_window=25),
            {"trend": [None, "add"]},
            strategy="no-update_params",
            refit=False,
            backend=None,
            memory=memory,
        ).fit(y)

    plain = fitted(monthly(n=40), None)
    fitted(monthly(n=40)[:35], tmp_path)
    monkeypatch.setattr(ExponentialSmoothing, "_fit", None)
    pd.testing.assert_frame_equal(
        fitted(monthly(n=40), tmp_path).scores_, plain.scores_
    )


@pytest.mark.parametrize("damage", ["cut short", "one bit", "swapped"])
def test_a_damaged_entry_is_computed_again(damage, tmp_path, log):
    plain = search(tmp_path, log).fit(panel())
    fits_in(log)
    victim, other, *_ = sorted(tmp_path.rglob("output.pkl"))
    content = bytearray(victim.read_bytes())
    content[-40] ^= 1
    damaged = {
        "cut short": content[:99],
        "one bit": content,
        "swapped": other.read_bytes(),
    }
    victim.write_bytes(damaged[damage])
    assert_same(search(tmp_path, log).fit(panel()), plain)
    assert len(backtest_fits(log)) == 1
    search(tmp_path, log).fit(panel())
    assert backtest_fits(log) == []


def test_a_full_disk_costs_only_the_cache(tmp_path, monkeypatch):
    def full(*args, **keywords):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("joblib.numpy_pickle.dump", full)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = search(tmp_path).fit(panel())
    assert sum("could not be kept" in str(each.message) for each in caught) == 1
    assert_same(found, search().fit(panel()))


def test_a_folder_that_cannot_be_made_costs_only_the_cache(log):
    with pytest.warns(UserWarning, match="folder cannot be made"):
        assert search(Path(log) / "below a file").fit(panel()).n_steps_ == 4


def test_a_forecaster_without_a_hash_runs_with_one_warning(tmp_path):
    candidates = [("odd", Local(function=lambda: 0)), ("plain", Local(0.9))]
    selector = SequentialForecastSelector(candidates, test_size=2, memory=tmp_path)
    with pytest.warns(UserWarning, match="'odd' are not kept") as caught:
        selector.fit(panel())
    assert sum("not kept" in str(each.message) for each in caught) == 1
    assert len(list(tmp_path.rglob("output.pkl"))) == 2 * 3


def test_a_fallback_is_kept_too(tmp_path, log):
    candidates = [("long", NaiveForecaster(sp=19)), ("last", NaiveForecaster())]
    for expected in (1, 0):
        SequentialForecastSelector(
            candidates, test_size=2, fallback=Local(9.0, log), memory=tmp_path
        ).fit(panel(keys="a"))
        assert len(fits_in(log)) == expected


def test_a_random_order_without_a_seed_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="cannot resume"):
        search(tmp_path, order="random").set_params(random_state=None).fit(panel())


@pytest.mark.parametrize("options", OPTIONS[:4], ids=str)
def test_the_progress_bar_shows_the_cache(options, tmp_path, capsys):
    search(tmp_path, **options).fit(panel(19))
    search(tmp_path, verbose=1, **options).fit(panel(20))
    n_per_fold = 6 + options.get("pool", True)
    expected = f"from the cache: {3 * n_per_fold} of {4 * n_per_fold} fits"
    assert expected in capsys.readouterr().err


LOKY = {"backend": "loky", "backend_params": {"n_jobs": 2}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"order": "random"}, {"order": "random_folds"} | LOKY, {"pool": False} | LOKY],
    ids=str,
)
def test_a_killed_search_repeats_only_the_work_in_progress(options, tmp_path, log):
    options = options | {"weights": (1.0, 0.99, 0.98, 0.97)}
    script = (
        f"from {__name__} import panel, search;"
        f"search({str(tmp_path)!r}, {log!r}, **{options}).fit(panel())"
    )
    moment = random.Random(str(options))
    n_before_the_kill = moment.randint(5, 25)
    root = Path(__file__).parents[2]
    process = subprocess.Popen(
        [sys.executable, "-c", script], cwd=root, start_new_session=True
    )
    while Path(log).read_text().count("\n") < n_before_the_kill:
        assert process.poll() is None
        time.sleep(0.001)
    time.sleep(moment.uniform(0, 0.005))
    os.killpg(process.pid, signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL
    before = backtest_fits(log)

    serial = options | {"backend": None, "backend_params": None}
    assert_same(
        search(tmp_path, log, **serial).fit(panel()), search(**serial).fit(panel())
    )
    after = backtest_fits(log)
    repeated = [fit for fit, count in Counter(before + after).items() if count > 1]
    assert after and len(repeated) <= (2 if "backend" in options else 1)
