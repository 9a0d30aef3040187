"""Every order, and a table of the backtest, scores the same rows in the same way."""

import pickle
import traceback
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.metrics import make_scorer, mean_pinball_loss
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss
from sktime.split import ExpandingGreedySplitter

from sktime_ssre import (
    SequentialForecastSelector,
    SequentialGridSearchCV,
    compare_backtests,
)
from tests.support import Constant, make_panel, seeds

pytestmark = pytest.mark.filterwarnings("ignore")

ORDERS = ("time", "random", "random_folds")
each_order = pytest.mark.parametrize("order", ORDERS)
DAYS = pd.period_range("2024-01-01", periods=36, freq="D")
CV = ExpandingGreedySplitter(test_size=2, folds=4)
CUTOFFS = DAYS[27:35:2]
WINDOWS = {"short": 4, "long": 12}
CANDIDATES = [(n, NaiveForecaster("mean", window_length=w)) for n, w in WINDOWS.items()]


def mape_without_zeros(y_true, y_pred):
    y_true, y_pred = np.asarray(y_true), np.asarray(y_pred)
    return np.mean(np.abs(1 - y_pred[y_true != 0] / y_true[y_true != 0]))


def untidy_panel(seed):
    """Return series that start late, launch after zeros, and have zeros and gaps."""
    rng, series = np.random.default_rng(seed), {}
    for key in "abcd"[: rng.integers(2, 5)]:
        y = pd.Series(rng.gamma(4, 10 ** rng.uniform(0, 2), len(DAYS)), DAYS)
        y.iloc[: rng.integers(6)] = 0
        y.iloc[rng.choice(np.arange(14, 36), 3)] = 0
        y.iloc[rng.choice(np.arange(28, 35), 2)] = np.nan
        series[key] = y.iloc[rng.integers(5) :]
    return pd.concat(series, names=["item", "day"]).to_frame("y")


def plain_rows(y, weights):
    """Return a row for each item, fold and day, from a plain loop."""
    rows = []
    for key, own in y["y"].groupby("item"):
        own = own.droplevel("item")
        launched = own[(own != 0).cummax()]
        scale = launched[: CUTOFFS[0]].diff().abs().mean()
        for cutoff in CUTOFFS:
            forecasts = {n: own[:cutoff].tail(w).mean() for n, w in WINDOWS.items()}
            for day in (cutoff + 1, cutoff + 2):
                row = {"y": own[day], "weight": weights[key, day], "scale": scale}
                rows.append(row | forecasts)
    return pd.DataFrame(rows).dropna(subset="y")


def plain_value(scoring, rows, name):
    if scoring is mape_without_zeros:
        rows = rows[rows["y"] != 0]
    errors = (rows["y"] - rows[name]).abs()

    def mean(values):
        return np.average(values, weights=rows["weight"])

    if scoring is mape_without_zeros:
        return mean(errors / rows["y"])
    return {
        "mae": mean(errors),
        "mse": mean(errors**2),
        "rmse": np.sqrt(mean(errors**2)),
        "wape": mean(errors) / mean(rows["y"]),
        "mase": mean(errors / rows["scale"]),
        "smape": mean(2 * errors / (rows["y"] + rows[name])),
    }[scoring]


def drawn_weights(y, kind, seed):
    """Return the weights as a user would give them, and as they are for each row."""
    rng, items = np.random.default_rng(seed), y.index.get_level_values("item")
    if kind is None:
        return None, pd.Series(1.0, y.index)
    if kind == "series":
        by_item = pd.Series(rng.uniform(1, 9, items.nunique()), items.unique())
        return by_item[::-1], pd.Series(items.map(by_item), y.index)
    by_row = pd.Series(rng.choice([0, 1, 2.5, 7], len(y)), y.index)
    return by_row.sample(frac=1, random_state=0), by_row


@settings(max_examples=14)
@given(
    seeds,
    st.sampled_from(
        ["mae", "mse", "rmse", "wape", "mase", "smape", mape_without_zeros]
    ),
    st.sampled_from([None, "series", "rows"]),
)
def test_every_order_and_the_table_equal_pandas(seed, scoring, kind):
    y = untidy_panel(seed)
    weights, by_row = drawn_weights(y, kind, seed)
    rows = plain_rows(y, by_row)
    expected = [plain_value(scoring, rows, name) for name in WINDOWS]
    options = {"scoring": {"asked": scoring}, "stop_early": False}
    winners = set()
    for order in ORDERS:
        selector = SequentialForecastSelector(
            CANDIDATES, CV, pool=True, order=order, weights=weights, **options
        )
        selector.set_params(return_data=True, random_state=0).fit(y)
        assert_allclose(selector.result_.candidates["asked"], expected, err_msg=order)
        assert_allclose(selector.best_score_, expected[selector.best_index_])

        table = selector.backtest_
        table["w"] = by_row[table.set_index(["unique_id", "ds"]).index].to_numpy()
        result = compare_backtests(table, y_train=y, weights="w", **options)
        assert_allclose(result.candidates["asked"], expected, err_msg=order)
        if not (result.decided or (order == "time" and selector.decided_)):
            winners |= {selector.best_name_, result.best_name}
    assert len(winners) <= 1
    if scoring != "smape":  # which is raced by a proper score that resembles it
        assert winners <= {list(WINDOWS)[np.argmin(expected)]}


@each_order
def test_weights_that_are_all_zero_bring_a_warning_and_no_verdict(order):
    y = untidy_panel(0)
    selector = SequentialForecastSelector(
        CANDIDATES, CV, pool=True, order=order, weights=y["y"].fillna(0) * 0
    )
    with pytest.warns(UserWarning, match="All the weights are zero"):
        selector.set_params(return_data=True).fit(y)
    loaded = pickle.loads(pickle.dumps(selector))
    assert not loaded.decided_ and np.isnan(loaded.best_score_)
    assert loaded.result_.summary().startswith("Undecided")
    assert len(loaded.predict(1)) == y.index.get_level_values("item").nunique()


@each_order
def test_a_missing_weight_is_refused_with_its_series_and_day(order):
    y = untidy_panel(0)
    weights = pd.Series(1.0, y.index).drop("b")
    selector = SequentialForecastSelector(
        CANDIDATES, CV, pool=True, order=order, weights=weights
    )
    with pytest.raises(ValueError, match=r"weights has no value for 2024-01-29") as why:
        selector.fit(y)
    assert "'b'" in str(why.value)


@each_order
def test_a_row_that_y_skips_needs_no_weight(order):
    y = untidy_panel(0).dropna()
    selector = SequentialForecastSelector(
        CANDIDATES, CV, pool=True, order=order, scoring="mae", stop_early=False
    )
    expected = selector.fit(y).best_score_
    selector.set_params(weights=pd.Series(1.0, y.index))
    assert_allclose(selector.fit(y).best_score_, expected)


@pytest.mark.parametrize("names", [["item", "store"], ["item", None], ["item", "shop"]])
def test_the_levels_of_weights_are_matched_by_any_name_in_common(names):
    rows = pd.MultiIndex.from_product([[1, 2], [1, 2], DAYS])
    y = pd.DataFrame({"y": np.random.default_rng(0).normal(size=len(rows))}, rows)
    y = y.rename_axis(["store", "item", "day"])
    weights = pd.Series([0.0, 1, 0, 0], pd.MultiIndex.from_product([[1, 2], [1, 2]]))
    selector = SequentialForecastSelector(
        CANDIDATES, CV, pool=True, scoring="mae", stop_early=False
    )
    expected = selector.fit(y.query("store == 2 and item == 1")).best_score_
    selector.set_params(weights=weights.rename_axis(names))
    assert_allclose(selector.fit(y).best_score_, expected)


@each_order
@pytest.mark.parametrize("pooling", ["global", "local"])
def test_a_pinball_loss_at_one_level_scores_point_forecasts(order, pooling):
    y = make_panel([30, 30])
    cv = ExpandingGreedySplitter(test_size=2, folds=2)

    def model(level):
        trees = GradientBoostingRegressor(
            loss="quantile", alpha=level, n_estimators=5, random_state=0
        )
        return make_reduction(trees, window_length=3, pooling=pooling)

    candidates = [("low", model(0.1)), ("high", model(0.9))]
    scoring = make_scorer(mean_pinball_loss, alpha=0.9, greater_is_better=False)
    selector = SequentialForecastSelector(
        candidates, cv, scoring=scoring, pool=True, order=order, stop_early=False
    )
    selector.set_params(return_data=True).fit(y)
    assert "stand for the 0.9 quantile" in " ".join(selector.result_.summary().split())
    for name, forecaster in candidates:
        losses = [
            mean_pinball_loss(
                y.iloc[test],
                forecaster.clone().fit(y.iloc[train]).predict([1, 2]),
                alpha=0.9,
            )
            for train, test in cv.split(y)
        ]
        mean_score = selector.result_.candidates.loc[name, "mean_score"]
        assert mean_score == pytest.approx(np.mean(losses))
        assert selector.backtest_[name].equals(selector.backtest_[f"{name}-hi-80"])


def test_a_table_takes_a_models_points_for_the_quantile_that_it_lacks():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(30, 4)), columns=["y", "a", "a-hi-80", "b"])
    table = table.assign(unique_id=0, ds=table.index + 1, cutoff=table.index)
    result = compare_backtests(table, scoring=PinballLoss(alpha=0.9), stop_early=False)
    expected = [
        mean_pinball_loss(table["y"], table[column], alpha=0.9)
        for column in ("a-hi-80", "b")
    ]
    assert_allclose(result.candidates["mean_score"], expected)
    assert "For 'b', the point forecasts" in " ".join(result.summary().split())


def items_with_own_cutoffs(n_ended):
    """Return a table in which B is better only on the items that ended early."""
    rng, rows = np.random.default_rng(0), []
    for item in range(30):
        has_ended = item < n_ended
        end = 40 + item if has_ended else 100
        for cutoff in range(end - 30, end):
            a, b = rng.normal(size=2) * ((2.5, 1) if has_ended else (1, 1.5))
            rows.append((item, cutoff + 1, cutoff, 50.0, 50 + a, 50 + b))
    return pd.DataFrame(rows, columns=["unique_id", "ds", "cutoff", "y", "A", "B"])


@pytest.mark.parametrize("options", [{}, {"final_test": True}, {"by": "horizon"}])
def test_a_few_series_that_ended_early_do_not_decide_for_the_rest(options):
    table = items_with_own_cutoffs(n_ended=3)
    result = compare_backtests(table, scoring="mae", **options)
    result = pickle.loads(pickle.dumps(result))
    result = result[1] if "by" in options else result
    assert result.best_name == "A"
    assert (result.e_values.loc[:70] == 1).all(axis=None)
    assert "Under half of the series" in result.summary()
    used = table[table["ds"] <= result.e_values.index[-1]]
    expected = used[["A", "B"]].sub(used["y"], axis=0).abs().mean()
    assert_allclose(result.candidates["mae"], expected)


def test_a_reversal_is_judged_by_the_rows_and_not_by_the_cutoffs():
    table = items_with_own_cutoffs(n_ended=0)
    table = table[(table["unique_id"] < 15) & (table["cutoff"] < 99)]
    table = table.assign(A=table["y"] + 3, B=table["y"] + 1)
    last = table[table["cutoff"] == 98].assign(cutoff=99, ds=100, A=50, B=50 + 40)
    table = pd.concat([table, last, last.assign(unique_id=last["unique_id"] + 15)])
    assert table["B"].mean() > table["A"].mean()
    by_cutoff = table.groupby("cutoff")[["A", "B"]].mean().mean()
    assert by_cutoff["B"] < by_cutoff["A"]
    with pytest.warns(UserWarning, match="over all rows, 'A' scores better"):
        compare_backtests(table, scoring="mae", support=(0, 100))


class Measuring(Constant):
    """Notes how many frames each of its fits is below the selector's."""

    depths = []

    def _fit(self, y, X, fh):
        stack = traceback.extract_stack()
        fits = [place for place, frame in enumerate(stack) if frame.name == "fit"]
        # sktime's `fit` is called for the selector, and then for the candidate.
        of_sktime = [
            place for place in fits if stack[place].filename.endswith("_base.py")
        ]
        self.depths.append(of_sktime[1] - fits[0])
        return super()._fit(y, X, fh)


@each_order
@pytest.mark.parametrize("pool", [None, False, True])
def test_a_candidates_fit_is_at_most_18_frames_below_the_selectors(
    order, pool, tmp_path
):
    y = make_panel([12, 12])
    y = y.loc["s0"] if pool is None else y
    options = {"pool": bool(pool), "order": order, "memory": tmp_path, "backend": None}
    Measuring.depths.clear()
    SequentialGridSearchCV(Measuring(), CV, {"value": [0, 1]}, **options).fit(y)
    assert 0 < max(Measuring.depths) <= 18


def test_what_an_update_does_depends_on_its_data_and_not_on_its_caller():
    y = untidy_panel(0).dropna().loc["a"][: DAYS[25]]

    def update_predict_single(selector):
        return selector.update(y[-6:-3] * 1.01)

    selector = SequentialForecastSelector(CANDIDATES, test_size=4).fit(y, fh=1)
    with pytest.warns(UserWarning, match="next forecast is from the later cutoff"):
        update_predict_single(selector)
    assert selector.predict().index[0] == DAYS[26]
    with pytest.raises(ValueError, match="cannot forecast from an earlier cutoff"):
        selector.update_predict_single(y[-6:-3])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        selector.update(y[-3:])
