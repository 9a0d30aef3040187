import json
import re

import numpy as np
import pandas as pd
import pytest
import skpro.distributions as skd
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sktime_ssre import IntervalScore, SequentialComparison, compare_forecasts
from tests.support import monthly, noisy_forecasts, seeds

pytestmark = pytest.mark.filterwarnings("ignore:The stated risk")

OPTIONS = [
    {},
    {"evidence": "calibrated", "horizon": 2},
    {"horizon": 3, "simultaneous": True},
    {"scoring": "absolute_error", "tolerance": 0.05, "benchmark": "f1"},
    {"scoring": "neg_mean_absolute_error", "stop_early": False, "dependence": "none"},
    {"evidence": "rank_average", "omega": "auto"},
    {"evidence": "score_ratio", "omega": (0.05, 0.1), "min_steps": 9},
]


@given(seeds, st.sampled_from(OPTIONS), st.booleans(), st.integers(0, 69))
@example(0, OPTIONS[5], False, 0)  # A drop must not change the omega that is reported.
def test_a_stream_saved_on_the_way_equals_the_batch(seed, options, history, saved_at):
    past, y, f = noisy_forecasts(seed, 70, (0, 0.5, 2))
    y[seed % 70] = np.nan
    options = {**options, "y_train": past if history else None}
    live = SequentialComparison(list(f), **options)
    for t in range(70):
        if t == saved_at:
            live = SequentialComparison.from_json(live.to_json())
        result = live.update(y[t], {name: values[t] for name, values in f.items()})
    batch = compare_forecasts(y, f, **options)
    assert_allclose(result.log_e_values, batch.log_e_values, atol=1e-10)
    assert_allclose(result.scores, batch.scores)
    assert_allclose(result.interval(), batch.interval())
    # Only stored forecasts have rows that an early verdict leaves unused.
    unused = r"Note: +The verdict came early.*?(?=Note:)"
    assert result.summary() == re.sub(unused, "", batch.summary(), flags=re.DOTALL)


def test_other_kinds_of_forecast():
    live = SequentialComparison(["a", "b"], scoring=IntervalScore(0.8))
    assert live.update(12, [[9, 11], (0, 20)]).scores.iloc[0].tolist() == pytest.approx(
        [12, 20]
    )
    live = SequentialComparison(["a", "b"], scoring="crps")
    laws = {"a": skd.Normal(0.0, 1.0), "b": skd.Laplace(1.0, 2.0)}
    expected = compare_forecasts([0.3], laws, scoring="crps").scores
    assert_allclose(live.update(0.3, laws).scores, expected)
    live = SequentialComparison(["a", "b"])
    y = pd.Series({"u": 1.0, "v": 3.0})
    assert live.update(y, {"a": y[::-1], "b": [0, 0]}).scores.iloc[0].tolist() == [0, 5]


@pytest.mark.parametrize(
    "times",
    [
        pd.period_range("2020-01", periods=3, freq="Q"),
        pd.date_range("2021-03-27", periods=3, tz="Europe/Paris"),
        pd.Index(["x", "b", "c"]),
    ],
)
def test_times_survive_json(times):
    live = SequentialComparison([1, ("a", 2)])
    for time in times:
        live = SequentialComparison.from_json(live.to_json())
        result = live.update(1.0, [0.0, 2.0], time=time)
    assert result.e_values.index.equals(times)
    assert result.confidence_set == [1, ("a", 2)]


def test_an_earlier_result_does_not_change():
    live = SequentialComparison(["a", "b"], scoring="absolute_error")
    first = live.update(0, [0, 1])
    live.update(0, [0, 1])
    assert first.n_steps == len(first.e_values) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"forecasts": {"a": 1}}, "no forecast of 'b'"),
        ({"forecasts": {"a": 1, "b": 2, "c": 3}}, "'c' is not one of"),
        ({"forecasts": [1, np.nan]}, "'b' cannot be scored at 6.*NaN"),
        ({"forecasts": [1]}, "one forecast for each"),
        ({"y": [1, 2]}, "one step at a time"),
        ({"y": np.inf}, "finite"),
        ({"time": 5}, "does not come after"),
        ({"weight": -1}, "nonnegative"),
    ],
)
def test_a_failed_update_changes_nothing(arguments, message):
    live = SequentialComparison(["a", "b"])
    live.update(1.0, [0.0, 2.0], time=5)
    before = live.to_json()
    with pytest.raises(ValueError, match=message):
        live.update(**{"y": 9.0, "forecasts": [0.0, 2.0], **arguments})
    assert live.to_json() == before


def test_a_custom_loss_is_passed_again():
    def cubed(y, p):
        return abs(y - p) ** 3

    text = SequentialComparison(["a", "b"], scoring=cubed).to_json()
    with pytest.raises(ValueError, match="Pass the same function"):
        SequentialComparison.from_json(text)
    live = SequentialComparison.from_json(text, scoring=cubed)
    assert live.update(2, [0, 1]).scores.iloc[0].tolist() == [8, 1]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-40], "not valid JSON"),
        (lambda text: "[]", "not from SequentialComparison"),
        (lambda text: text.replace('"n_bets": 1', '"n_bets": 7'), "checksum"),
        (
            lambda text: text.replace('"format_version": 5', '"format_version": 6'),
            "newer",
        ),
        (
            lambda text: text.replace('"format_version": 5, ', ""),
            "no valid format version",
        ),
    ],
)
def test_a_damaged_or_newer_file(damage, message):
    live = SequentialComparison(["a", "b"])
    live.update(1, [0, 2])
    with pytest.raises(ValueError, match=message):
        SequentialComparison.from_json(damage(live.to_json()))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_may_be_reformatted_and_recoded(encoding):
    live = SequentialComparison(["größer", "b"])
    live.update(1, [0, 2])
    text = json.dumps(
        json.loads(live.to_json()), indent=2, sort_keys=True, ensure_ascii=False
    )
    loaded = SequentialComparison.from_json(text.encode(encoding))
    assert loaded.result.scores.equals(live.result.scores)


def test_one_row_inputs_bring_their_date_and_must_agree_on_it():
    y, live = monthly(), SequentialComparison(["a", "b"])
    assert "there is no evidence" in live.result.summary()
    with pytest.raises(ValueError, match="y is for 2000-02, but the forecast of 'b'"):
        live.update(y[1:2], {"a": y[1:2], "b": y[:1]})
    assert live.update(y[1:2], {"a": y[1:2], "b": 3}).scores.index.equals(y.index[1:2])
