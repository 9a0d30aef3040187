"""Tables as other tools write them, and as people save them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scoringrules as sr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss

from sktime_ssre import IntervalScore, compare_backtests
from tests.input import make_samples
from tests.input.support import METHODS, assert_alike, backtest, long, stamped, words
from tests.support import seeds

PANEL = stamped(3, 50)
TABLE = backtest(PANEL, [1, 2, 3])
CLEAN = compare_backtests(TABLE, y_train=long(PANEL))
KEYS = ["unique_id", "ds", "cutoff"]
WHOLE = {"stop_early": False}


def sample(name):
    return pd.read_csv(make_samples.SAMPLES / f"{name}.csv")


def means(*given, **options):
    return compare_backtests(*given, **WHOLE, **options).candidates["mean_score"]


def wis(y, median, intervals):
    """Bracher, Ray, Gneiting and Reich's definition, from {alpha: (lower, upper)}."""
    total = 0.5 * abs(y - median)
    for alpha, (lower, upper) in intervals.items():
        misses = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
        total = total + alpha / 2 * (upper - lower + 2 / alpha * misses)
    return np.mean(total) / (len(intervals) + 0.5)


def test_statsforecasts_cross_validation():
    table, names = sample("statsforecast"), ["Naive", "SeasonalNaive"]
    assert_allclose(means(table), (table[names].sub(table["y"], axis=0) ** 2).mean())
    assert "horizons 1 to 3" in words(compare_backtests(table))
    expected = [
        wis(
            table["y"],
            table[m],
            {
                1 - c / 100: (table[f"{m}-lo-{c}"], table[f"{m}-hi-{c}"])
                for c in (80, 95)
            },
        )
        for m in names
    ]
    assert_allclose(means(table, scoring="wis"), expected)
    assert_allclose(means(table.sort_index(axis=1), scoring="wis"), expected)
    expected = [
        sr.interval_score(
            table["y"], table[f"{m}-lo-80"], table[f"{m}-hi-80"], 0.2
        ).mean()
        for m in names
    ]
    assert_allclose(means(table, scoring=IntervalScore(0.8)), expected)


def test_prophets_cross_validation():
    tables = {name: sample(f"prophet_{name}") for name in ("linear", "flat")}
    by_cutoff = [
        (t["y"] - t["yhat"]).abs().groupby(t["cutoff"]).mean() for t in tables.values()
    ]
    result = compare_backtests(tables, scoring="mae", **WHOLE)
    assert_allclose(result.scores, np.transpose(by_cutoff))
    assert tables["flat"].groupby("cutoff").size().max() == 4  # months in 95 days
    assert "horizons 1 to 4" in words(result)
    with pytest.raises(ValueError, match=r"scoring=IntervalScore\(0.8\)"):
        compare_backtests(tables, scoring="interval_score")
    expected = [
        np.mean(sr.interval_score(t["y"], t["yhat_lower"], t["yhat_upper"], 0.2))
        for t in tables.values()
    ]
    assert_allclose(means(tables, scoring=IntervalScore(0.8)), expected)
    with pytest.raises(ValueError, match="a dict with a table per model"):
        compare_backtests(tables["flat"])


@pytest.mark.parametrize("indexed", [False, True], ids=["from a file", "in memory"])
def test_skforecasts_backtests(indexed):
    tables, y = (
        {lags: sample(f"skforecast_{lags}") for lags in (1, 4)},
        make_samples.series(),
    )
    dated = {
        k: t.set_index(pd.to_datetime(t.iloc[:, 0]).rename(None)).iloc[:, 1:]
        for k, t in tables.items()
    }
    tables = dated if indexed else tables
    result = compare_backtests(
        tables, outcomes=pd.DataFrame(y), gap=1, scoring="mae", **WHOLE
    )
    for lags, table in dated.items():
        observed = [y[key][time] for time, key in table["level"].items()]
        assert_allclose(
            result.scores[lags],
            (table["pred"] - observed).abs().groupby(table["fold"]).mean(),
        )
    assert "horizons 2 to 3" in words(result)
    one = {
        lags: t[t["level"] == "s0"].drop(columns="level") for lags, t in tables.items()
    }
    assert "pass it as `gap`" in words(
        compare_backtests(one, outcomes=y["s0"], scoring="wis")
    )


def hub(output_type, ids, values):
    """Return model output and oracle output, as the hubverse documents them."""
    rng, weeks = (
        np.random.default_rng(0),
        pd.date_range("2024-01-06", periods=14, freq="7D"),
    )
    oracle = pd.DataFrame(
        [
            (place, f"{week:%Y-%m-%d}", "inc hosp", rng.normal())
            for place in ("06", "US")
            for week in weeks
        ],
        columns=["location", "target_end_date", "target", "oracle_value"],
    )
    rows = [
        (
            model,
            f"{weeks[t]:%Y-%m-%d}",
            "inc hosp",
            h,
            place,
            f"{weeks[t + h]:%Y-%m-%d}",
            output_type,
            i,
            v,
        )
        for model, spread in [("sharp", 1), ("wide", 3)]
        for t in range(12)
        for h in (0, 1)
        for place in ("06", "US")
        for i, v in zip(ids, spread * values(rng), strict=True)
    ]
    columns = (
        "model_id reference_date target horizon location target_end_date "
        "output_type output_type_id value"
    )
    return pd.DataFrame(rows, columns=columns.split()), oracle


def observed(table, oracle):
    keys = ["model_id", "reference_date", "target_end_date", "location"]
    joined = table.merge(oracle)
    return joined.groupby(keys)["oracle_value"].first(), joined.pivot(
        index=keys, columns="output_type_id", values="value"
    )


def test_a_hubs_quantiles():
    table, oracle = hub(
        "quantile",
        ["0.1", "0.25", "0.5", "0.75", "0.9"],
        lambda rng: np.sort(rng.normal(size=5)),
    )
    y, q = observed(table, oracle)
    expected = [
        wis(
            y[m],
            own["0.5"],
            {0.2: (own["0.1"], own["0.9"]), 0.5: (own["0.25"], own["0.75"])},
        )
        for m in ("sharp", "wide")
        for own in [q.loc[m]]
    ]
    other = table[:3].assign(
        output_type="pmf", output_type_id=["up", "flat", "down"], value=1 / 3
    )
    both = pd.concat(
        [
            oracle.assign(output_type="quantile"),
            oracle.assign(output_type="pmf", oracle_value=1),
        ]
    )
    assert_allclose(means(pd.concat([table, other]), outcomes=both), expected)
    series = oracle.rename(
        columns={"target_end_date": "date", "oracle_value": "observation"}
    )
    assert_allclose(means(table, outcomes=series.drop(columns="target")), expected)
    assert_allclose(
        means(table, outcomes=oracle, scoring="mae"),
        (q["0.5"] - y).abs().groupby(level=0).mean(),
    )
    assert list(compare_backtests(table, outcomes=oracle, by="horizon")) == [0, 1]
    numeric = table[table["location"] == "06"].assign(location=6)
    assert_allclose(
        means(numeric, outcomes=oracle),
        means(table[table["location"] == "06"], outcomes=oracle),
    )


def test_a_hubs_samples_of_any_number():
    table, oracle = hub("sample", range(5), lambda rng: rng.normal(size=5))
    table = table[(table["model_id"] == "sharp") | (table["output_type_id"] < 2)]
    y, x = observed(table, oracle)
    expected = [
        sr.crps_ensemble(
            y[m].to_numpy(), x.loc[m].dropna(axis=1).to_numpy(), estimator="nrg"
        ).mean()
        for m in ("sharp", "wide")
    ]
    assert_allclose(means(table, outcomes=oracle), expected)
    renamed = table.drop(columns="output_type").rename(
        columns={"output_type_id": "draw"}
    )
    assert_allclose(
        means(
            renamed.assign(horizon=table["horizon"] + 1),
            outcomes=oracle,
            series="location",
            member="draw",
            horizon="horizon",
        ),
        expected,
    )


def test_any_other_layout_by_keywords():
    rows = TABLE.melt([*KEYS, "y"], var_name="method", value_name="guess")
    rows.columns = ["shop", "when", "made", "sold", "method", "guess"]
    names = {
        "series": "shop",
        "time": "when",
        "cutoff": "made",
        "y": "sold",
        "model": "method",
    }
    sales = long(PANEL).set_axis(["shop", "when", "sold"], axis=1)
    assert_alike(compare_backtests(rows, y_train=sales, **names), CLEAN)
    assert_alike(
        compare_backtests(
            rows.drop(columns="sold"), outcomes=sales, value="guess", **names
        ),
        CLEAN,
    )
    levels = pd.concat(
        [
            rows.assign(level=a, guess=rows["guess"] + b)
            for a, b in [("90%", 1), ("10%", -1)]
        ]
    )
    wide = TABLE.assign(
        **{
            f"{m}-{end}-80": TABLE[m] + b
            for m in METHODS
            for end, b in [("lo", -1), ("hi", 1)]
        }
    )
    assert_alike(
        compare_backtests(levels, quantile="level", scoring=PinballLoss(), **names),
        compare_backtests(wide, scoring=PinballLoss()),
    )


def through_csv(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv(**options)))


def spaced(table):
    text = table.to_csv(index=False).replace(",", " , ")
    return pd.read_csv(io.StringIO(text.replace("\n", "\n,,,,,,\n", 3)))


def dated(form):
    return lambda t: t.assign(
        **{c: t[c].dt.strftime(form) for c in ("ds", "cutoff") if c in t}
    )


FORM_LABELS = {
    "polars": lambda t: pl.DataFrame(t.to_dict("list")),
    "polars dates": lambda t: (
        pl.from_pandas(t).lazy().cast({"ds": pl.Date, "unique_id": pl.Categorical})
    ),
    "pyarrow": lambda t: pa.Table.from_pandas(t, preserve_index=False),
    "indexed": lambda t: t.set_index(["unique_id", "ds"]),
    "named row numbers": lambda t: t.rename_axis("row"),
    "categories": lambda t: t.astype({"unique_id": "category", "y": "Float64"}),
    "csv": through_csv,
    "csv twice": lambda t: through_csv(through_csv(t)),
    "csv without an index": lambda t: through_csv(t, index=False),
    "spaces and empty rows": lambda t: spaced(t) if "cutoff" in t else t,
    "month names": dated("%d %B %Y"),
    "American words": dated("%b %d, %Y"),
    "slashes": dated("%Y/%m/%d %H:%M"),
    "months": dated("%Y-%m"),
    "digits": lambda t: through_csv(dated("%Y%m%d")(t)),
}


@pytest.mark.parametrize("form", FORM_LABELS.values(), ids=FORM_LABELS)
@settings(max_examples=3)
@given(seeds)
def test_the_form_and_the_order_of_rows_and_columns_change_nothing(form, seed):
    table, train = (
        t.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
        for t in (TABLE, long(PANEL))
    )
    result = compare_backtests(form(table), y_train=form(train))
    assert_alike(result, CLEAN)
    assert list(result.scores.index) == list(CLEAN.scores.index)


CALENDARS = {
    "hours across a clock change": pd.date_range(
        "2021-03-27", periods=50, freq="h", tz="Europe/Paris"
    ),
    "business days with holidays": pd.bdate_range("2021-01-04", periods=53).delete(
        [30, 31, 40]
    ),
    "weeks": pd.date_range("2021-01-04", periods=50, freq="W-WED"),
    "quarter ends": pd.date_range("2001-01-01", periods=50, freq="QE"),
    "integers at a step": pd.RangeIndex(0, 250, 5),
    "uneven": pd.to_datetime(
        np.random.default_rng(0).integers(1, 10**5, 50).cumsum(), unit="s"
    ),
}


@pytest.mark.parametrize("index", CALENDARS.values(), ids=CALENDARS)
@given(st.sampled_from([lambda t: t, through_csv, pl.from_pandas]))
def test_horizons_are_counted_on_any_calendar(index, form):
    panel = {key: y.set_axis(index) for key, y in PANEL.items()}
    result = compare_backtests(
        form(backtest(panel, [1, 2, 3])),
        y_train=form(long(panel)),
        min_steps=1,  # or else hours would wait for a whole day
    )
    assert_alike(result, CLEAN)
    assert "horizons 1 to 3" in words(result)


@pytest.mark.parametrize(
    ("table", "options", "message", "cure"),
    [
        (dated("%d/%m/%Y")(TABLE), {}, "two ways: '01/", {"table": TABLE}),
        (
            TABLE.assign(ds="week " + TABLE["ds"].astype(str)),
            {},
            "not all dates",
            {"table": TABLE},
        ),
        (
            TABLE.drop(columns="cutoff").assign(h=TABLE.index % 3 + 1),
            {},
            "give `horizon`",
            {"horizon": "h"},
        ),
        (
            TABLE.rename(columns={"ds": "day"}),
            {},
            "no column 'ds'.*`time`",
            {"time": "day"},
        ),
        (TABLE.rename(columns={"y": "sold"}), {}, "no column 'y'", {"y": "sold"}),
        (
            TABLE.assign(price=[f"${row}" for row in TABLE.index]),
            {},
            "'price' must be numeric.*`models`",
            {"models": list(METHODS)},
        ),
        (
            TABLE.drop(columns="unique_id").assign(
                shop=TABLE["unique_id"].str[1].astype(int)
            ),
            {},
            "more than one forecast.*`series`",
            {"series": "shop"},
        ),
        (
            pd.concat([TABLE, TABLE[:1]]),
            {},
            "more than one forecast of 2002-01-01 in series 's0'",
            {"table": TABLE},
        ),
        (TABLE.assign(y=TABLE["y"] + TABLE.index), {}, "y is both", {"table": TABLE}),
        (TABLE.assign(cutoff=TABLE["ds"]), {}, "not made in advance", {"table": TABLE}),
        (
            TABLE.assign(blank=np.nan),
            {},
            "'blank' has no forecast.*`models`",
            {"models": list(METHODS)},
        ),
        (
            TABLE.assign(last=np.inf),
            {},
            "'last' cannot be scored at 2002-01-01 in series 's0'",
            {"table": TABLE},
        ),
        (
            through_csv(TABLE, sep=";"),
            {},
            "sep=';'",
            {"table": pd.read_csv(io.StringIO(TABLE.to_csv(sep=";")), sep=";")},
        ),
        (TABLE, {"horizon": 3}, "Leave out `horizon`", {"horizon": None}),
        (
            TABLE[2::3],
            {"horizon": 1},
            "Leave out `horizon`",
            {"horizon": None, "table": TABLE},
        ),
        (TABLE, {"outcomes": long(PANEL).assign(y=0)}, "y is both", {"outcomes": None}),
        (
            TABLE,
            {"y_train": long(PANEL).rename(columns={"y": "sold"})},
            "Rename the right one to 'y'",
            {"y_train": long(PANEL)},
        ),
        (
            TABLE.assign(actual=TABLE["y"]),
            {},
            "'actual' equals the outcome",
            {"models": list(METHODS)},
        ),
        (
            TABLE.assign(h=TABLE.index % 3 + 1),
            {},
            "'h' equals the horizon",
            {"models": list(METHODS)},
        ),
        (TABLE.assign(promo=True), {}, "'promo' is boolean", {"models": list(METHODS)}),
        (
            TABLE.assign(yhat=0.0),
            {},
            "list the models' columns",
            {"models": list(METHODS)},
        ),
        (TABLE, {"scoring": "wis"}, "needs the quantiles", {"scoring": "mae"}),
        (TABLE, {"by": "shop"}, "no column 'shop'", {"by": None}),
        (
            TABLE,
            {"outcomes": long(PANEL).assign(unique_id="x")},
            "none of the table's series",
            {"outcomes": long(PANEL)},
        ),
        (
            TABLE,
            {"outcomes": long(PANEL).assign(ds=1)},
            "same type",
            {"outcomes": long(PANEL)},
        ),
        (
            TABLE,
            {"outcomes": PANEL["s0"]},
            "is one series",
            {"outcomes": pd.DataFrame(PANEL)},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubt_ends_in_an_error_whose_hint_gives_the_right_answer(
    table, options, message, cure
):
    given = {"table": table, "scoring": "mae", **options}
    with pytest.raises((ValueError, TypeError), match=message):
        compare_backtests(**given)
    assert_alike(
        compare_backtests(**given | cure), compare_backtests(TABLE, scoring="mae")
    )


def test_a_table_per_model_may_name_the_column_after_it():
    tables = {name: TABLE[[*KEYS, "y", name]] for name in METHODS}
    assert_alike(compare_backtests(tables, y_train=long(PANEL)), CLEAN)
    table, names = sample("statsforecast"), ["Naive", "SeasonalNaive"]
    tables = {m: table.filter(regex=f"^({m}.*|{'|'.join(KEYS)}|y)$") for m in names}
    assert_allclose(means(tables, scoring="wis"), means(table, scoring="wis"))


def test_weekly_series_on_different_days_keep_their_own_horizons():
    panel = {
        key: y.set_axis(pd.date_range("2021", periods=50, freq=f"W-{day}"))
        for (key, y), day in zip(PANEL.items(), ["MON", "THU", "SUN"], strict=True)
    }
    found, expected = (
        compare_backtests(table, by=["series", "horizon"], scoring="mae")
        for table in (backtest(panel, [1, 2, 3]), TABLE)
    )
    assert list(found) == list(expected)
    assert_allclose(found.table["e_value"], expected.table["e_value"])


def test_groups_say_what_became_of_the_benchmark():
    table = TABLE.assign(last=(TABLE["last"] + 99).where(TABLE["unique_id"] != "s0"))
    result = compare_backtests(table, by="series", scoring="mae", benchmark="last")
    assert "'last' is dropped in 2 groups, and absent from 1." in words(result)


def test_a_scaled_metric_asks_for_the_past_and_uses_only_that():
    with pytest.raises(ValueError, match="Pass that as y_train"):
        compare_backtests(TABLE, scoring="mase")
    train = long(PANEL)
    early = compare_backtests(
        TABLE, scoring="mase", y_train=train[train["ds"] < TABLE["ds"].min()]
    )
    assert_alike(compare_backtests(TABLE, scoring="mase", y_train=train), early)


def test_missing_outcomes_and_crossing_quantiles_are_named():
    with pytest.warns(UserWarning, match="have no outcome.*series 's2'"):
        compare_backtests(TABLE.drop(columns="y"), outcomes=long(PANEL)[:100])
    table = sample("statsforecast")
    table.loc[4, "Naive-lo-80"] = 999
    with pytest.warns(UserWarning, match="'Naive' has crossing quantiles in 1 of 72"):
        compare_backtests(table, scoring="wis")
