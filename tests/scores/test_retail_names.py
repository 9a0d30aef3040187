"""The names "wape", "smape", "rmsse" and "wql", against their formulas."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss

from sktime_ssre import (
    SequentialComparison,
    SequentialForecastSelector,
    compare_backtests,
    compare_evaluations,
    compare_forecasts,
)
from tests.scores.support import CV, in_both_orders, means, sales, search, shops, wape

pytestmark = pytest.mark.filterwarnings("ignore:.*ranking may differ")

each_name = pytest.mark.parametrize("name", ["wape", "smape", "rmsse", "wql"])
DECILES = [count / 10 for count in range(1, 10)]
WINDOWS = (2, 9)
PANEL = shops()
PANEL.iloc[[5, 19, 46]] = 0


@cache
def backtest(window):
    """Return a row for each shop, fold and day, from a plain loop of fresh fits."""
    pieces = []
    for shop in ("small", "large"):
        y = PANEL.loc[shop, "units"]
        for n_train in (18, 21):
            model = NaiveForecaster("mean", window_length=window)
            model.fit(y[:n_train], fh=[1, 2, 3])
            piece = model.predict_quantiles(alpha=DECILES)["units"].assign(
                point=model.predict(),
                y=y,
                unique_id=shop,
                cutoff=y.index[n_train - 1],
                fold_scale=(y[:n_train].diff() ** 2).mean(),
                first_scale=(y[:18].diff() ** 2).mean(),
            )
            pieces.append(piece.rename_axis("ds").reset_index())
    return pd.concat(pieces, ignore_index=True)


def quantile_losses(rows):
    errors = rows[["y"]].to_numpy() - rows[DECILES].to_numpy()
    return 2 * np.abs(errors * (np.array(DECILES) - (errors < 0))).mean(axis=1)


def formula(name, rows, roots_by=(), scale="first_scale"):
    y, errors = rows["y"], rows["y"] - rows["point"]
    if name == "wape":
        return errors.abs().sum() / y.abs().sum()
    if name == "wql":
        return quantile_losses(rows).sum() / y.abs().sum()
    if name == "smape":
        return (2 * errors.abs() / (y.abs() + rows["point"].abs())).mean()
    keys = [rows[key] for key in roots_by] or np.zeros(len(rows))
    return np.sqrt((errors**2 / rows[scale]).groupby(keys).mean()).mean()


@each_name
@in_both_orders
def test_a_grid_search(name, order):
    fitted = pickle.loads(pickle.dumps(search(PANEL, name, order)))
    expected = [
        formula(name, backtest(window), ("unique_id", "cutoff"), "fold_scale")
        for window in WINDOWS
    ]
    assert_allclose(fitted.cv_results_[f"mean_test_{name}"], expected)
    assert fitted.best_index_ == np.argmin(expected)
    assert fitted.best_score_ == pytest.approx(min(expected))


@each_name
@in_both_orders
def test_a_selector(name, order):
    candidates = [(f"w{w}", NaiveForecaster("mean", window_length=w)) for w in WINDOWS]
    selector = SequentialForecastSelector(
        candidates, cv=CV, scoring=name, pool=True, order=order, stop_early=False
    ).fit(PANEL)
    expected = formula(name, backtest(WINDOWS[selector.best_index_]))
    assert selector.best_score_ == pytest.approx(expected)


def test_the_wape_of_a_ragged_pool_counts_every_row_once():
    y = PANEL.drop(PANEL.index[21:24])  # the small shop closes before the second fold
    expected = [
        formula("wape", rows[(rows["unique_id"] == "large") | (rows.index < 3)])
        for rows in map(backtest, WINDOWS)
    ]
    assert_allclose(means(search(y, "wape")), expected)


def long_table(name):
    keys = ["unique_id", "cutoff", "ds", "y"]
    values = DECILES if name == "wql" else ["point"]
    by_model = [
        backtest(window).melt(keys, values, "level", "forecast").assign(model=window)
        for window in WINDOWS
    ]
    table = pd.concat(by_model).assign(chain="all")
    if name == "wql":
        return table.astype({"level": float})
    return table.drop(columns="level")


@each_name
@pytest.mark.parametrize("by", ["chain", "unique_id"])
def test_the_groups_of_a_table(name, by):
    past = PANEL["units"].rename("y").rename_axis(["unique_id", "ds"]).reset_index()
    groups = compare_backtests(
        long_table(name),
        by=by,
        scoring=name,
        y_train=past,
        model="model",
        value="forecast",
        quantile="level" if name == "wql" else None,
    )
    for key, row in pickle.loads(pickle.dumps(groups)).table.iterrows():
        rows = backtest(row["best_name"]).assign(chain="all")
        assert row["best_score"] == pytest.approx(formula(name, rows[rows[by] == key]))


def test_a_groups_wape_is_weighted_and_covers_the_steps_that_were_used():
    y = sales(n=80)
    weights = 1 + np.arange(80) % 3
    table = pd.DataFrame(
        {"ds": y.index, "y": y, "far": 3 * y, "near": 9.0, "w": weights}
    )
    table["far"] = table["far"].mean()
    groups = compare_backtests(
        table, horizon=1, by="horizon", scoring="wape", weights="w"
    )
    n_steps, best_score = groups.table.iloc[0][["n_steps", "best_score"]]
    used = np.repeat(y.to_numpy()[:n_steps], weights[:n_steps])
    assert n_steps < 80 and best_score == pytest.approx(wape(used, 9.0))


def test_the_smape_of_a_table_needs_no_past():
    options = {"model": "model", "value": "forecast", "scoring": "smape"}
    row = compare_backtests(long_table("smape"), by="chain", **options).table.iloc[0]
    assert row["best_score"] == pytest.approx(
        formula("smape", backtest(row["best_name"]))
    )


def proper_scores(name, rows):
    if name == "wql":
        return quantile_losses(rows)
    return np.abs(rows["y"] - rows["point"]).to_numpy() ** (2 if name == "rmsse" else 1)


@each_name
def test_forecasts_and_streams(name):
    columns = DECILES if name == "wql" else "point"
    y = backtest(2)["y"]
    forecasts = {window: backtest(window)[columns] for window in WINDOWS}
    expected = proper_scores(name, backtest(9))
    result = compare_forecasts(y, forecasts, scoring=name, stop_early=False)
    assert_allclose(result.scores[9], expected)

    live = SequentialComparison(WINDOWS, scoring=name, stop_early=False)
    for row, outcome in enumerate(y):
        live = SequentialComparison.from_json(live.to_json())
        live.update(outcome, [each.to_numpy()[row] for each in forecasts.values()])
    assert_allclose(live.result.scores[9], expected)


@each_name
def test_evaluations(name):
    tables = {
        window: evaluate(
            NaiveForecaster("mean", window_length=window),
            CV,
            PANEL.loc["small"],
            scoring=PinballLoss(alpha=DECILES) if name == "wql" else None,
            return_data=True,
        )
        for window in WINDOWS
    }
    expected = proper_scores(name, backtest(9)[:6]).reshape(2, 3).mean(axis=1)
    assert_allclose(compare_evaluations(tables, scoring=name).scores[9], expected)
