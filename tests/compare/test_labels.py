"""Labels win over positions, and doubt ends in an error whose hint is right."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scoringrules as sr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from skpro.distributions import Normal
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss
from sktime.split import ExpandingWindowSplitter

import sktime_ssre as ssre
from sktime_ssre import compare_forecasts, compare_scores
from sktime_ssre._core.input.date_text import parse_times
from sktime_ssre._core.scores.base import Region
from sktime_ssre._core.scores.distribution import CRPS
from sktime_ssre._core.scores.encoding import encode_ensemble
from tests.support import make_panel, monthly, naive_selector, noisy_forecasts, seeds

_, Y, F = noisy_forecasts(0, 120)
DAYS = pd.date_range("2021-11-01", periods=120)
FRAME = pd.DataFrame({"y": Y, **F}, DAYS)
CLEAN = compare_forecasts(FRAME["y"], FRAME[list(F)], scoring="mae")


@pytest.mark.parametrize(
    "form", ["%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%Y-%m-%dT%H:%M:%S", " %B %d, %Y "]
)
def test_text_dates_are_put_in_time_order(form):
    frame = FRAME.set_axis(DAYS.strftime(form)).sort_index()
    result = compare_forecasts(frame["y"], frame[list(F)][::-1], scoring="mae")
    assert result.e_values.index.equals(CLEAN.e_values.index)
    assert_allclose(result.e_values, CLEAN.e_values)
    assert naive_selector(test_size=3).fit(frame["y"]).cutoff[0] == DAYS[-1]


@given(
    st.lists(st.dates(DAYS[0].date(), DAYS[-1].date()), min_size=1, max_size=4),
    st.sampled_from(["%m/%d/%Y", "%d/%m/%Y", "%d/%m/%y", "%y-%m-%d"]),
)
def test_text_is_read_as_it_was_written_or_refused(dates, form):
    try:
        read = parse_times(pd.Index([day.strftime(form) for day in dates]), "y")
    except ValueError as error:
        assert "two ways" in str(error)
    else:
        assert list(read.date) == dates


def test_text_that_is_no_date_has_no_order():
    frame = FRAME.set_axis([f"week {i}" for i in range(120)])
    with pytest.raises(ValueError, match=r"reset_index\(drop=True\)"):
        compare_forecasts(frame["y"], frame[list(F)])
    frame = frame.reset_index(drop=True)
    assert_allclose(
        compare_forecasts(frame["y"], frame[list(F)], scoring="mae").e_values,
        CLEAN.e_values,
    )


@pytest.mark.parametrize(
    "labels",
    [
        ["0.25", "0.75"],
        ["q_0.25", "q_0.75"],
        ["25%", "75%"],
        ["p25", "p75"],
        ["m-lo-50", "m-hi-50"],
        np.float32([0.25, 0.75]),
        ["yhat_lower", "yhat_upper"],
    ],
    ids=str,
)
@pytest.mark.parametrize("order", [1, -1], ids=["rising", "falling"])
def test_quantiles_are_read_by_their_labels(labels, order):
    ends = {name: np.c_[f - 1, f + 2] for name, f in F.items()}
    frames = {
        name: pd.DataFrame(own, columns=labels).iloc[:, ::order]
        for name, own in ends.items()
    }
    scoring = PinballLoss(alpha=[0.25, 0.75])
    expected = compare_forecasts(Y, ends, scoring=scoring)
    assert_allclose(
        compare_forecasts(
            Y,
            frames,
            scoring=scoring if "yhat_lower" in list(labels) else PinballLoss(),
        ).scores,
        expected.scores,
    )
    live = ssre.SequentialComparison(list(F), scoring=scoring)
    assert_allclose(
        live.update(Y[0], {n: f.iloc[0] for n, f in frames.items()}).scores,
        expected.scores[:1],
    )


def test_quantiles_that_cannot_be_right_are_named():
    ends = {name: np.c_[f + 1, f - 1] for name, f in F.items()}
    with pytest.warns(UserWarning, match="'f.' has crossing quantiles in 120 of 120"):
        compare_forecasts(Y, ends, scoring="interval_score")
    for labels, message in [
        (["q1", "q3"], "does not tell its quantile level"),
        (["0.1", "0.9"], "no 0.05 quantile"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare_forecasts(
                Y,
                {n: pd.DataFrame(e, columns=labels) for n, e in ends.items()},
                scoring=ssre.IntervalScore(0.9),
            )


def test_variables_with_two_levels_keep_both():
    keys = [(place, h) for place in "ns" for h in (1, 2)]
    y = pd.DataFrame(
        Y.reshape(30, 4) + np.arange(4), columns=pd.MultiIndex.from_tuples(keys)
    )
    frames = {
        half: pd.DataFrame(
            {
                (*k, a): i + b
                for i, k in enumerate(keys)
                for a, b in [(0.05, -half), (0.95, half)]
            },
            y.index,
        ).iloc[:, ::-1]
        for half in (1.6, 0.3)
    }
    plain = {half: np.tile([-half, half], (30, 4, 1)) for half in frames}
    expected = compare_forecasts(Y.reshape(30, 4), plain, scoring=PinballLoss())
    assert_allclose(
        compare_forecasts(y, frames, scoring=PinballLoss()).scores, expected.scores
    )


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table], ids=["polars", "pyarrow"])
def test_other_libraries_tables(make):
    table = make({"y": Y, **F})
    result = compare_forecasts(table["y"], make(F), scoring="mae")
    assert_allclose(result.e_values, CLEAN.e_values)
    assert_allclose(compare_scores(make(F), stop_early=False).scores, pd.DataFrame(F))


def test_arrays_of_scores_and_a_series_of_differences():
    d = Y + 0.5
    expected = compare_scores({"first": d, "second": 0 * d}).e_values
    for scores in (np.c_[d, 0 * d], d, pd.Series(d), list(d)):
        assert_allclose(compare_scores(scores).e_values, expected)
    assert_allclose(
        compare_scores({"second": 0, "first": d}).e_values[["first", "second"]],
        expected,
    )
    with pytest.raises(ValueError, match="not their difference"):
        compare_scores(d, tolerance=0.1)


def test_several_series_are_sent_to_the_long_table():
    index = pd.MultiIndex.from_product(
        [list("abc"), DAYS[:40]], names=["unique_id", "ds"]
    )
    frame = FRAME.set_axis(index)
    for stacked in (frame, frame.droplevel(0)):
        with pytest.raises(ValueError, match="compare_backtests"):
            compare_forecasts(stacked["y"], stacked[list(F)])
    losses = frame[list(F)].sub(frame["y"], axis=0).abs()
    with pytest.raises(ValueError, match=r"groupby\(level=1\).mean"):
        compare_scores(losses)
    pooled = ssre.compare_backtests(frame, horizon=1, scoring="mae", stop_early=False)
    assert_allclose(
        pooled.scores,
        compare_scores(losses.groupby(level=1).mean(), stop_early=False).scores,
    )
    assert "one series in time order" not in " ".join(CLEAN.summary().split())


@pytest.mark.parametrize("step", [2, 3])
def test_integer_times_at_a_step_are_not_padded(step):
    y = monthly().set_axis(pd.RangeIndex(0, 72 * step, step))
    with pytest.raises(ValueError, match=r"a spacing of 1.*reset_index"):
        naive_selector().fit(y)
    assert naive_selector().fit(y.reset_index(drop=True)).best_name_ == "season"


def test_a_stream_reads_a_row_by_its_labels():
    frame = pd.DataFrame({"a": [0.0], "b": [100.0]})
    live = ssre.SequentialComparison(["good", "bad"], y_train=frame, scoring="mae")
    result = live.update(
        frame[["b", "a"]], {"good": frame, "bad": frame[["b", "a"]] + 2}
    )
    assert result.scores.iloc[0].tolist() == [0, 2]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2024-01-01", "2024-01-01"], "does not come after"),
        (["12/31/2023", "01/13/2024", "12/30/2023"], "does not come after"),
        (["x", "b", "x"], "does not come after"),
        (["9", "10", "2"], "does not come after"),
        (["01/02/2024", "02/01/2024"], "how the dates are read"),
    ],
    ids=["again", "earlier", "a label again", "numbers", "two readings"],
)
def test_a_stream_refuses_a_repeated_or_earlier_time(times, message):
    live = ssre.SequentialComparison(["a", "b"])
    for time in times[:-1]:
        live.update(1, [0, 2], time=time)
    with pytest.raises(ValueError, match=message):
        live.update(1, [0, 2], time=times[-1])


def test_the_brier_score_refuses_amounts():
    pair = {"low": 0.4, "high": 0.9}
    with pytest.raises(ValueError, match="needs 0-to-1 outcomes"):
        compare_forecasts(np.maximum(5 * Y, 0), pair, scoring="brier_score_loss")
    events = compare_forecasts(Y > 0, pair, scoring="brier")
    assert_allclose(events.e_values, compare_forecasts(Y > 0, pair).e_values)


def test_the_horizon_of_a_panels_evaluations_is_found():
    y, cv = make_panel([34]), ExpandingWindowSplitter([1, 2, 3, 4, 5], 20, 2)
    tables = {
        n: evaluate(f, cv, y, scoring=MeanAbsoluteError(), return_data=True)
        for n, f in naive_selector().forecasters
    }
    found, told, wrong = (
        ssre.compare_evaluations(tables, bound=9, horizon=h).e_values
        for h in (None, 3, 1)
    )
    assert found.equals(told) and not found.equals(wrong)
    bare = {name: table.filter(regex="^test_|cutoff") for name, table in tables.items()}
    assert "pass `horizon`" in " ".join(
        ssre.compare_evaluations(bare).summary().split()
    )


def test_qlike():
    y, pair = Y**2, {"one": 1.0, "three": 3.0}
    result = compare_forecasts(y, pair, y_train=y, scoring="qlike", stop_early=False)
    assert_allclose(
        result.scores["three"] - result.scores["one"], np.log(3) + y / 3 - y
    )
    assert result.best_name == "one"


@given(seeds, st.integers(2, 6))
def test_the_crps_of_ensemble_members_and_its_stake(seed, size):
    rng = np.random.default_rng(seed)
    pair = {
        "few": rng.normal(size=(9, size)),
        "many": pd.DataFrame(rng.normal(size=(9, 7))),
    }
    result = compare_forecasts(
        Y[:9], {**pair, "law": Normal(0.0, 1.0)}, scoring="crps", stop_early=False
    )
    for name, members in pair.items():
        assert_allclose(
            result.scores[name],
            sr.crps_ensemble(Y[:9], np.asarray(members), estimator="nrg"),
        )
    assert result.guarantee == "exact"
    laws = CRPS().prepare(
        [encode_ensemble(np.asarray(m)[:, None]) for m in pair.values()]
    )
    stake = CRPS().stakes(laws, np.array([0]), np.array([1]), Region())[0, :, 0]
    lost = [
        np.diff(CRPS().losses(np.full((9, 1), y), laws)[..., 0], axis=0)[0]
        for y in np.linspace(-5, 5, 201)
    ]
    assert_allclose(np.maximum(np.max(lost, axis=0), 0), stake, atol=0.05)
    assert (np.max(lost, axis=0) <= stake + 1e-12).all()
