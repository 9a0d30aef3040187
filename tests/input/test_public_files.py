"""Layouts and faults that were found in public tables."""

import warnings

import numpy as np
import pandas as pd
import pytest

from sktime_ssre import compare_backtests

WEEKS = pd.date_range("2023-01-07", periods=60, freq="7D")


def hub(size=100.0, target="inc death", seed=0):
    """Return two models' medians at two horizons, and the outcomes."""
    rng = np.random.default_rng(seed)
    task = {"target": target, "location": "US"}
    outcomes = size * rng.lognormal(0, 0.05, len(WEEKS))
    truth = pd.DataFrame({**task, "target_end_date": WEEKS, "observation": outcomes})
    rows = [
        {
            **task,
            "model_id": model,
            "reference_date": WEEKS[week - horizon],
            "target_end_date": WEEKS[week],
            "output_type": "quantile",
            "output_type_id": 0.5,
            "value": outcomes[week] * rng.lognormal(0, noise),
        }
        for model, noise in {"a": 0.02, "b": 0.03}.items()
        for horizon in (1, 2)
        for week in range(horizon, 58 + horizon)
    ]
    return pd.DataFrame(rows), truth


def wide():
    rng = np.random.default_rng(0)
    y = rng.normal(100, 5, 40)
    keys = {"unique_id": np.repeat(["New York", "Boston"], 20), "y": y}
    times = {"ds": np.tile(range(1, 21), 2), "cutoff": np.tile(range(20), 2)}
    return pd.DataFrame(keys | times | {"a": rng.normal(y, 1), "b": rng.normal(y, 4)})


@pytest.mark.filterwarnings("ignore:The verdict came early")
@pytest.mark.parametrize("final_test", [False, True])
@pytest.mark.parametrize("why", ["only one model", "no weight", "no value"])
def test_a_row_that_is_not_compared_changes_no_evidence(why, final_test):
    table, truth = hub()
    table["w"] = 1.0
    extra = table.groupby("model_id").nth(5).assign(target_end_date=WEEKS[30])
    extra = {
        "only one model": extra[:1],
        "no weight": extra.assign(w=0.0),
        "no value": extra.assign(value=np.nan),
    }[why]
    plain, found = (
        compare_backtests(
            rows, outcomes=truth, scoring="mae", weights="w", final_test=final_test
        )
        for rows in (table, pd.concat([table, extra]))
    )
    pd.testing.assert_frame_equal(found.e_values, plain.e_values)
    same = ["status", "p_value", "gap_to_best"]
    pd.testing.assert_frame_equal(
        found.candidates.filter(same), plain.candidates.filter(same)
    )


def test_targets_in_other_units_are_not_pooled_in_silence():
    table, truth = map(
        pd.concat, zip(hub(5000, "cases"), hub(0.02, "share"), strict=True)
    )
    options = {"outcomes": truth, "final_test": True}
    with pytest.warns(UserWarning, match="'cases' are over 10 times those of 'share'"):
        result = compare_backtests(table, scoring="mae", **options)
    assert "by='target'" in result.summary()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The outcomes of")
        compare_backtests(table, scoring="mae", by="target", **options)
        compare_backtests(table, scoring="mape", **options)


@pytest.mark.parametrize("as_dict", [False, True])
def test_the_older_layout_of_the_covid_hub_is_read(as_dict):
    table, truth = hub()
    horizons = (table["target_end_date"] - table["reference_date"]).dt.days // 7
    names = {"model_id": "model", "reference_date": "forecast_date"}
    names |= {"output_type": "type", "output_type_id": "quantile"}
    old = table.rename(columns=names)
    old["target"] = horizons.astype(str) + " wk ahead inc death"
    old = pd.concat([old, old.assign(type="point", quantile=np.nan, value=0.0)])
    if as_dict:
        old = {name: rows.drop(columns="model") for name, rows in old.groupby("model")}
    found, expected = (
        compare_backtests(rows, outcomes=truth, final_test=True).candidates
        for rows in (old, table)
    )
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("scoring", ["mae", "mse"])
@pytest.mark.parametrize("with_medians", [["a"], ["a", "c"]])
def test_a_median_is_judged_beside_a_point_forecast(with_medians, scoring):
    plain = table = wide().assign(c=100.0)
    for name in with_medians:
        ends = {f"{name}-lo-80": table[name] - 1, f"{name}-hi-80": table[name] + 1}
        table = table.assign(**ends).rename(columns={name: f"{name}-median"})
    found, expected = (
        compare_backtests(rows, scoring=scoring, final_test=True)
        for rows in (table, plain)
    )
    pd.testing.assert_frame_equal(
        found.candidates, expected.candidates, check_like=True
    )
    assert "stand for the" in " ".join(found.summary().split())


@pytest.mark.parametrize("twin", ["New\xa0York", "New York\u200b", "New  York"])
@pytest.mark.parametrize("role", ["series", "by", "model"])
def test_labels_that_differ_only_in_invisible_spaces_are_refused(role, twin):
    table = wide().melt(["unique_id", "ds", "cutoff", "y"], var_name="model_id")
    table["city"] = np.where(table["ds"] < 9, twin, "New York")
    options = {"series": ["unique_id", "city"]} if role == "series" else {role: "city"}
    with pytest.raises(ValueError, match="column 'city' differ only in spaces"):
        compare_backtests(table, **options)


def test_an_empty_series_label_is_named():
    table = wide()
    table.loc[4, "unique_id"] = ""
    with pytest.warns(UserWarning, match="'unique_id' is empty in 1 of the rows"):
        compare_backtests(table, final_test=True)
        table.loc[24, "unique_id"] = ""
        with pytest.raises(ValueError, match="whose 'unique_id' is empty"):
            compare_backtests(table)


@pytest.mark.parametrize(
    ("faulty", "form"),
    [("ds", "Slice{}"), ("cutoff", "Slice{}"), ("cutoff", "20{:02}Q1")],
)
def test_the_column_whose_text_is_not_dates_is_the_one_that_is_named(faulty, form):
    table = wide()
    for name in ("ds", "cutoff"):
        is_faulty = name == faulty
        table[name] = table[name].map(
            form.format if is_faulty else lambda row: str(WEEKS[row].date())
        )
    with pytest.raises(ValueError, match=f"column '{faulty}'"):
        compare_backtests(table)


def test_columns_of_two_levels_are_refused_with_the_call_that_stacks_them():
    table = wide().pivot(index="ds", columns="unique_id", values=["y", "a", "b"])
    table = table.swaplevel(axis=1)
    with pytest.raises(ValueError, match=r"table.stack\(0\).reset_index\(\)"):
        compare_backtests(table, horizon=1)
    stacked = table.stack(0).reset_index()
    assert compare_backtests(stacked, horizon=1, final_test=True).best_name == "a"
