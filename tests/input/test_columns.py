"""Every column of a table is used, refused, or named as set aside."""

import io
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scoringrules as sr
from numpy.testing import assert_allclose

from sktime_ssre import compare_backtests, compare_forecasts
from tests.input.support import (
    KEYS,
    assert_alike,
    by_mae,
    mean_errors,
    noisy_table,
    words,
)

TABLE = noisy_table({"sharp": 1, "blunt": 3})
MODELS = ["sharp", "blunt"]
CLEAN = by_mae(TABLE)
COUNTS = TABLE.round(dict.fromkeys(["y", *MODELS], 0))
TALL = TABLE.melt([*KEYS, "y"], var_name="model_id")


def test_the_summary_names_the_models_and_the_roles():
    assert_allclose(CLEAN.candidates["mean_score"], mean_errors(TABLE, MODELS))
    assert (
        "Table: 2 models, 'sharp', 'blunt'; series='unique_id', time='ds', "
        "cutoff='cutoff', y='y'; 60 of 60 rows." in words(CLEAN)
    )
    assert "Set aside" not in words(CLEAN)


@pytest.mark.parametrize("by", [None, "series"])
def test_what_is_set_aside_is_shown_as_text_and_is_saved(by):
    table = TABLE.rename(columns={"blunt": "<i>"}).assign(**{"<script>": "a remark"})
    result = by_mae(table, by=by)
    assert "Set aside: the column '<script>' (text)." in words(result)
    html = result._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html
    assert "<i>" not in html
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


@pytest.mark.parametrize(
    "ending",
    ["_median", "-median", "_high", "_low", "_p12", "-lo-90", "-scale", "_sample_100"],
)
def test_a_model_that_is_named_like_a_part_of_another_is_never_lost(ending):
    name = f"blunt{ending}"
    table = noisy_table({"naive": 6, "blunt": 3, name: 1})
    with pytest.raises(ValueError, match=f"'{name}' may be a model, or a .* 'blunt'"):
        by_mae(table)

    everyone = ["naive", "blunt", name]
    result = by_mae(table, models=everyone)
    assert result.best_name == name
    assert_allclose(result.candidates["mean_score"], mean_errors(table, everyone))
    without_it = by_mae(table, models=everyone[:2])
    assert f"Set aside: the column '{name}'" in words(without_it).replace("- ", "-")


def with_columns(table, shifts):
    """Add, for each model, a column with each ending: its forecast plus a shift."""
    return table.assign(
        **{
            f"{model}{ending}": table[model] + shift
            for model in MODELS
            for ending, shift in shifts.items()
        }
    )


@pytest.mark.parametrize(
    "shifts",
    [
        {"-lo-90": -1, "-hi-90": 1},
        {"-LO-90": -1, "-HI-90": 1},
        {".lo.90": -1, ".hi.90": 1},
        {"-q-1": -1, "-q-99": 1},
        {"_lower": -1, "_upper": 1},
        {"_p10": -1, "_median": 0.1, "_p90": 1},
        {"-median": 0.1, "-lo-80": -1, "-hi-80": 1, "-loc": 0.2, "-scale": 9},
        {"-scale": 9},
        {"-sample-0": -1, "-sample-1": 1},
    ],
    ids=" ".join,
)
def test_quantiles_samples_and_parameters_are_not_raced_as_models(shifts):
    result = by_mae(with_columns(TABLE, shifts))
    assert list(result.scores) == MODELS
    assert_alike(result, CLEAN)
    set_aside = words(result).replace("- ", "-").partition("Set aside:")[2]
    assert all(f"'sharp{ending}'" in set_aside for ending in shifts)


def test_models_whose_names_only_end_like_quantiles_stay_models():
    names = {"sharp": "arima_p12", "blunt": "arima_p24"}
    assert list(by_mae(TABLE.rename(columns=names)).scores) == list(names.values())


def test_a_column_with_quantiles_of_its_own_is_a_model():
    table = with_columns(TABLE, {"-lo-90": -1, "-hi-90": 1})
    table.columns = table.columns.str.replace("sharp", "blunt_median")
    assert list(by_mae(table).scores) == ["blunt_median", "blunt"]


@pytest.mark.parametrize("keeps_points", [True, False])
def test_sample_columns_are_an_ensemble(keeps_points):
    shifts = {f"-sample-{i}": shift for i, shift in enumerate([-2, 0.5, 0, 3])}
    table = with_columns(TABLE, shifts)
    expected = [
        sr.crps_ensemble(
            table["y"].to_numpy(),
            table.filter(like=f"{model}-").to_numpy(),
            estimator="nrg",
        ).mean()
        for model in MODELS
    ]
    given = table if keeps_points else table.drop(columns=MODELS)
    result = compare_backtests(given, scoring="crps", stop_early=False)
    assert_allclose(result.candidates["mean_score"][MODELS], expected)
    assert "samples in 'sharp-sample-0'" in words(result)


def test_the_quantile_labels_of_darts():
    one = TABLE[TABLE["unique_id"] == "north"].set_index("ds").rename_axis(None)
    shifts = {"_q0.100": -1, "_q0.500": 0, "_q0.900": 1}
    frames = {
        model: pd.DataFrame(
            {f"sales{end}": one[model] + by for end, by in shifts.items()}
        )
        for model in MODELS
    }
    expected = compare_forecasts(one["y"], frames, scoring="wis")
    given = {"outcomes": one["y"], "horizon": 1, "scoring": "wis"}
    assert_alike(compare_backtests(frames, **given), expected)
    side_by_side = with_columns(one, shifts).drop(columns=MODELS).rename_axis("ds")
    assert_alike(compare_backtests(side_by_side, scoring="wis"), expected)

    two_variables = {
        model: frame.join(frame.rename(columns=lambda name: f"x{name}") + 5)
        for model, frame in frames.items()
    }
    with pytest.raises(ValueError, match=r"any of 'sales', 'xsales'.*`value`"):
        compare_backtests(two_variables, **given)
    assert_alike(compare_backtests(two_variables, value="sales", **given), expected)


CAPITALS = {name: name.upper() for name in [*KEYS, "y", "model_id", "value"]}
EXPORTS = {
    "capitals": lambda t: t.rename(columns=CAPITALS),
    "words": lambda t: t.rename(columns={"unique_id": "Unique Id", "cutoff": "Cutoff"}),
    "remarks": lambda t: t.assign(Remarks=np.where(t.index == 3, "checked", None)),
    "a time of export": lambda t: t.assign(exported=pd.Timestamp("2030-01-01")),
    "arrow types": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "arrow days": lambda t: t.astype(
        dict.fromkeys(["ds", "cutoff"], "date32[pyarrow]")
    ),
    "arrow's row numbers": lambda t: pa.Table.from_pandas(t.set_axis(t.index**2)),
    "R's row numbers": lambda t: t.assign(X=t.index + 1),
    "readr's row numbers": lambda t: t.assign(**{"...1": 3 * t.index}),
}


@pytest.mark.parametrize("export", EXPORTS.values(), ids=EXPORTS)
@pytest.mark.parametrize("table", [TABLE, TALL], ids=["wide", "tall"])
def test_an_exported_table_gives_the_result_of_the_clean_one(table, export):
    result = by_mae(export(table))
    assert set(result.scores) == set(MODELS)
    assert_alike(result, CLEAN)
    assert list(result.scores.index) == list(CLEAN.scores.index)


def test_tables_of_a_dict_may_be_exported_in_different_ways():
    tables = {
        " sharp ": TABLE.drop(columns="blunt").assign(note="new"),
        "blunt": TABLE.drop(columns="sharp").rename(columns=CAPITALS),
    }
    found = by_mae(tables).candidates["mean_score"]
    assert_allclose(found[list(tables)], mean_errors(TABLE, MODELS))


def test_outcomes_may_be_spelled_in_another_way_than_the_table():
    outcomes = TABLE[["unique_id", "ds", "y"]].rename(columns=CAPITALS)
    assert_alike(by_mae(TABLE.drop(columns="y"), outcomes=outcomes), CLEAN)


def test_a_model_may_be_called_y_if_the_outcomes_come_apart():
    table = TABLE.drop(columns="y").rename(columns={"sharp": "X", "blunt": "Y"})
    result = by_mae(table, outcomes=TABLE[["unique_id", "ds", "y"]])
    assert_allclose(result.scores[["X", "Y"]], CLEAN.scores)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"line": TABLE.index}, "'line' numbers the rows"),
        ({"fold": TABLE["sharp"]}, "'fold' is named like a count"),
        ({"truth": TABLE["y"].mask(TABLE.index < 5)}, "'truth' equals the outcome"),
        ({"new": ["#DIV/0!", *TABLE["sharp"][1:]]}, "'new' must be numeric"),
        ({"new": [f"{v:.2f}".replace(".", ",") for v in TABLE["y"]]}, "'new' must be"),
    ],
    ids=["row numbers", "fold", "outcomes", "a stray text", "decimal commas"],
)
def test_a_doubtful_column_is_refused_until_the_models_are_listed(extra, message):
    table = TABLE.assign(**extra)
    with pytest.raises((TypeError, ValueError), match=message):
        by_mae(table)
    assert_alike(by_mae(table, models=MODELS), CLEAN)


def test_an_error_names_the_columns_that_were_set_aside():
    with pytest.raises(ValueError, match=r"more than one forecast.*'shop' \(text\)"):
        by_mae(TABLE.rename(columns={"unique_id": "shop"}))


@pytest.mark.parametrize(
    "name", ["horizon", "fold", "index", "Unnamed: 0", "pred", "observation", "DS", 0]
)
def test_a_listed_model_may_have_any_name(name):
    table = COUNTS.rename(columns={"sharp": name})
    result = by_mae(table, models=[name, "blunt"])
    assert_allclose(result.scores, by_mae(COUNTS).scores)


@pytest.mark.parametrize("collection", [pd.Index, np.array, tuple, pd.Series])
def test_names_may_come_in_any_collection(collection):
    assert_alike(by_mae(TABLE, models=collection(MODELS)), CLEAN)
    grouped = by_mae(TABLE, by=collection(["unique_id"]))
    assert list(grouped) == ["north", "south"]


@pytest.mark.parametrize("first", ["unique_id", "ds", "cutoff", "y", "sharp"])
def test_a_column_may_be_labelled_zero(first):
    order = [first, *TABLE.columns.drop(first)]
    text = TABLE[order].to_csv(header=False, index=False)
    table = pd.read_csv(io.StringIO(text), header=None)
    series, time, cutoff, y = (order.index(name) for name in [*KEYS, "y"])
    names = {"series": series, "time": time, "cutoff": cutoff, "y": y}
    assert_allclose(by_mae(table, **names).scores, CLEAN.scores)
    outcomes = table[[series, time, y]]
    grouped = by_mae(table.drop(columns=y), outcomes=outcomes, by=series, **names)
    expected = by_mae(TABLE, by="series")
    assert_allclose(grouped.table["e_value"], expected.table["e_value"])


def test_a_table_of_one_series_may_be_grouped_by_series():
    one = TABLE[TABLE["unique_id"] == "north"].drop(columns="unique_id")
    grouped = by_mae(one, by="series")
    assert list(grouped) == [0]
    assert_alike(grouped[0], by_mae(one))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": ["y"]}, r"^`y` is the name of one column; got \['y'\]"),
        ({"y": "ds", "time": "ds"}, "'ds' cannot be both `time` and `y`"),
        ({"quantile": "level"}, "no column 'level'.*`quantile`"),
        ({"y": "sold", "outcomes": TABLE}, "outcomes has no column 'sold'"),
    ],
    ids=["a list", "twice", "absent", "absent from the outcomes"],
)
def test_a_name_that_cannot_be_used_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        by_mae(TABLE, **options)


def test_a_gap_that_is_not_needed_is_named():
    with pytest.warns(UserWarning, match="gap has no effect"):
        assert "Set aside: `gap`" in words(by_mae(TABLE, gap=2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["float", "integer", "text"])
def test_the_missing_values_of_r_are_like_any_others(kind):
    table = COUNTS
    y = table["y"].to_numpy(copy=True)
    if kind == "float":
        y.view(np.uint64)[5] = 0x7FF0_0000_0000_0000 + 1954
    elif kind == "integer":
        y = y.astype(np.int32)
        y[5] = np.iinfo(np.int32).min
    else:
        y = np.where(table.index == 5, "NA", y.astype(str))
    blank = table["y"].mask(table.index == 5)
    assert_alike(by_mae(table.assign(y=y)), by_mae(table.assign(y=blank)))
    if kind != "text":
        found, expected = (
            compare_forecasts(pd.Series(outcomes), table[MODELS])
            for outcomes in (y, blank)
        )
        assert_alike(found, expected)
