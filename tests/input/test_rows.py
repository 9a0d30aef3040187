"""Every row of a table is placed in time, and is scored or counted as set aside."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_ssre import compare_backtests
from tests.input.support import (
    KEYS,
    assert_alike,
    backtest,
    by_mae,
    noisy_table,
    stamped,
    words,
)

TABLE = noisy_table({"sharp": 1, "blunt": 3})


def test_rows_are_counted_by_their_fate():
    tall = noisy_table({"a": 1, "b": 2, "c": 3}).melt([*KEYS, "y"], var_name="model_id")
    last_day = tall["ds"].max()
    tall.loc[tall["ds"] == last_day, "y"] = np.nan
    tall.loc[(tall["ds"] == "2024-01-05") & (tall["unique_id"] == "north"), "y"] = (
        np.nan
    )
    tall.loc[[0, 1, 2], "value"] = np.nan
    text = words(by_mae(tall.reindex(range(185)), models=["a", "b"]))
    assert "; 111 of 185 rows." in text
    assert (
        "Set aside: 5 rows with nothing in any column; 60 rows not in `models` ('c'); "
        "4 rows with no outcome yet, such as 2024-01-30 in series 'north'; 2 rows with "
        "a missing outcome, such as 2024-01-05 in series 'north'; 3 rows with no "
        "forecast." in text.replace("- ", "-")
    )


def test_a_forecast_that_lacks_a_quantile_is_counted():
    table = TABLE.assign(
        **{
            f"{model}-{end}-80": TABLE[model] + shift
            for model in ("sharp", "blunt")
            for end, shift in {"lo": -1, "hi": 1}.items()
        }
    )
    table.loc[[3, 4], "blunt-hi-80"] = np.nan
    result = compare_backtests(table, scoring="wis")
    assert "2 forecasts by 'blunt' with a quantile missing" in words(result)


@pytest.mark.parametrize("options", [{}, {"final_test": True}, {"scoring": "mse"}])
@pytest.mark.parametrize("horizons", [[1], [1, 2, 3]])
def test_outcomes_that_are_still_to_come_are_no_steps(horizons, options):
    table = backtest(stamped(2, 70), horizons).assign(mean=lambda t: t["mean"] + 99)
    last_known = table["ds"].drop_duplicates().nlargest(9).min()
    table["y"] = table["y"].where(table["ds"] <= last_known)
    found, expected = (by_mae(rows, **options) for rows in (table, table.dropna()))
    assert_alike(found, expected)
    assert found.scores.index.equals(expected.scores.index)
    assert f"to {last_known:%Y-%m-%d}, not the" in words(found).replace("- ", "-")


def test_each_group_is_dated_by_its_own_last_outcome():
    table = noisy_table({"sharp": 1, "blunt": 9}, series=["a", "b", "c"])
    last_known = table["unique_id"].map(
        {"a": "2024-01-30", "b": "2024-01-20", "c": "2023"}
    )
    table["y"] = table["y"].where(
        table["ds"] <= pd.to_datetime(last_known, format="mixed")
    )
    rows = by_mae(table, by="series").table
    assert rows["n_steps"][["a", "b"]].tolist() == [30, 20]
    assert rows["decided_at"]["b"] == pd.Timestamp("2024-01-20")
    assert rows["error"].notna().tolist() == [False, False, True]
    assert by_mae(table, steps="series").n_steps == 2


OPTIONS = [{"stop_early": True}, {"stop_early": False}, {"final_test": True}]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("n_lucky", [1, 12])
def test_a_model_with_a_handful_of_forecasts_is_not_chosen(n_lucky, options):
    table = noisy_table({"lucky": 0.001, "good": 1, "bad": 3}, n_days=100)
    table["lucky"] = table["lucky"].where(table.index < n_lucky)
    result = compare_backtests(table, scoring="mae", **options)
    assert (result.best_name, result.decided) == ("good", False)
    assert set(result.confidence_set) == {"lucky", "good"}
    assert "never chosen, which here is 'lucky'" in words(result)

    by_series = compare_backtests(table, scoring="mae", by="series", **options)
    assert by_series.table["best_name"].tolist() == ["good", "good"]
    pair = compare_backtests(table.drop(columns="bad"), scoring="mae", **options)
    assert pair.best_name == "good"


def test_a_model_that_joins_late_can_still_win():
    table = noisy_table({"late": 0.1, "old": 3}, n_days=100)
    table["late"] = table["late"].where(table["ds"] > "2024-03-20")
    result = by_mae(table)
    assert result.candidates["coverage"]["late"] == 0.2
    assert (result.best_name, result.decided) == ("late", True)


@pytest.mark.parametrize("options", OPTIONS)
def test_one_rivals_huge_error_does_not_lift_a_model_that_has_fewer_rows(options):
    errors = {"best": 1.0, "patchy": 2.0, "wild": 3.0}
    table = pd.DataFrame({"ds": range(8), "y": 0.0} | errors)
    table.loc[0, "wild"] = 1e6
    table.loc[7, "patchy"] = np.nan
    result = compare_backtests(table, horizon=1, scoring="mae", min_steps=9, **options)
    assert result.candidates["rank"].to_dict() == {"best": 1, "patchy": 2, "wild": 3}


def test_models_that_share_no_forecast_are_not_compared_in_silence():
    table = noisy_table({"a": 1, "b": 2, "apart": 3})
    is_north = table["unique_id"] == "north"
    table.loc[is_north, ["a", "b"]] = np.nan
    table.loc[~is_north, "apart"] = np.nan
    assert "There is no evidence about 'apart'" in words(by_mae(table))

    earlier = TABLE.assign(cutoff=TABLE["cutoff"] - pd.Timedelta(days=1))
    with pytest.raises(ValueError, match="No two of the models 'a', 'b'"):
        by_mae({"a": TABLE.drop(columns="blunt"), "b": earlier.drop(columns="sharp")})


def on_days(*days):
    months = pd.date_range("2015-01-01", periods=60, freq="MS")
    dates = [month + pd.Timedelta(days=day - 1) for month in months for day in days]
    return pd.DatetimeIndex(dates[:60])


TIMES = {
    **{
        freq: pd.date_range("2015-01-01", periods=60, freq=freq)
        for freq in ["2MS", "2ME", "SMS", "SME", "6MS", "2QE", "2YS", "3D", "2W", "2B"]
    },
    "the 10th": on_days(10),
    "the 1st and 16th": on_days(1, 16),
    "the 5th and 20th, in a zone": on_days(5, 20).tz_localize("America/New_York"),
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_any_regular_frequency_is_counted_in_its_own_steps(times):
    y = np.random.default_rng(0).normal(size=60)

    def windows(labels, horizons, stride):
        return pd.DataFrame(
            {"ds": labels[t + h], "cutoff": labels[t], "y": y[t + h], "a": y[t], "b": 0}
            for t in range(2, 55, stride)
            for h in horizons
        )

    grouped = by_mae(windows(times, (1, 4), stride=7), by="horizon")
    assert list(grouped) == [1, 4]
    found, expected = (
        by_mae(windows(labels, [3], stride=1).drop(columns="cutoff"), horizon=3)
        for labels in (times, range(60))
    )
    assert_alike(found, expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "dtype", ["uint32", "uint8", "int8", "UInt64", "int32[pyarrow]"]
)
def test_times_may_be_integers_of_any_type(dtype):
    steps = np.tile(np.arange(30) * 4 + 4, 2)
    table = TABLE.assign(ds=steps, cutoff=steps - 4)
    assert_alike(by_mae(table.astype({"ds": dtype, "cutoff": dtype})), by_mae(TABLE))


def test_skforecasts_integer_index_is_the_time():
    rng = np.random.default_rng(0)
    y = pd.Series(rng.normal(size=50))
    tables = {
        name: pd.DataFrame({"fold": np.arange(30) // 2, "pred": y[20:] + bias})
        for name, bias in {"a": 0.5, "b": -2.0}.items()
    }
    reset = {name: table.reset_index() for name, table in tables.items()}
    for given, time in [
        (tables, None),
        (tables, "index"),
        (reset, None),
        (reset, "index"),
    ]:
        result = by_mae(given, outcomes=y, time=time)
        assert_allclose(result.scores, [[0.5, 2.0]] * 15)
        assert "horizons 1 to 2" in words(result)

    renumbered = {name: table.reset_index(drop=True) for name, table in tables.items()}
    with pytest.raises(ValueError, match="no column 'ds'"):
        by_mae(renumbered, outcomes=y)
