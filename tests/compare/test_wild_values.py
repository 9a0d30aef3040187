"""No extreme value, early stop or wrong direction decides in silence."""

import pickle
import warnings
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting import make_forecasting_scorer
from sktime.split import ExpandingWindowSplitter

from sktime_ssre import (
    SequentialComparison,
    SequentialForecastSelector,
    compare_backtests,
    compare_forecasts,
    compare_scores,
)
from sktime_ssre._core.evidence.diebold_mariano import diebold_mariano
from tests.input.support import words


def noisy(seed, n, **deviations):
    rng = np.random.default_rng(seed)
    y = rng.normal(100, 10, n)
    return y, {name: y + rng.normal(0, sd, n) for name, sd in deviations.items()}


def of_columns(y, forecasts, **options):
    return compare_forecasts(y, forecasts, scoring="absolute_error", **options)


def of_table(y, forecasts, **options):
    times = np.arange(len(y))
    table = pd.DataFrame({"ds": times + 1, "cutoff": times, "y": y, **forecasts})
    return compare_backtests(table, scoring="absolute_error", **options)


def of_scores(y, forecasts, **options):
    return compare_scores({k: np.abs(y - f) for k, f in forecasts.items()}, **options)


ENTRY_POINTS = [of_columns, of_table, of_scores]


@pytest.mark.parametrize("compare", ENTRY_POINTS)
def test_a_blow_up_does_not_rescue_a_worse_model(compare):
    drops = {size: [] for size in (0, 1e4, 1e15)}
    for seed in range(30):
        for size, dropped in drops.items():
            y, forecasts = noisy(seed, 200, good=5, worse=6.5)
            forecasts["worse"][100] += size
            result = compare(y, forecasts, final_test=True)
            dropped.append("worse" not in result.confidence_set)
    assert drops[1e4] == drops[1e15]
    assert sum(drops[1e4]) >= sum(drops[0]) - 3 >= 22


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from(ENTRY_POINTS), st.booleans(), st.booleans())
def test_no_verdict_depends_on_the_order_or_on_a_hopeless_model(
    seed, compare, final_test, has_gap
):
    winners = set()
    for size in (1e6, 1e20, 1e90):
        verdicts = set()
        y, forecasts = noisy(seed, 60, good=5, worse=8, wild=8)
        forecasts["wild"][5] = size
        if has_gap and compare is not of_columns:
            forecasts["good"][9] = np.nan
        for names in permutations(forecasts):
            result = compare(y, {k: forecasts[k] for k in names}, final_test=final_test)
            verdicts.add((result.best_name, frozenset(result.confidence_set)))
        ((winner, still_in),) = verdicts
        # The larger a blow-up, the longer the bets against its own model need.
        winners.add((winner, still_in if final_test else still_in - {"wild"}))
    assert len(winners) == 1


def test_a_wild_model_is_written_off_the_scale_of_the_gaps():
    y, forecasts = noisy(0, 80, a=5, b=6, c=8, wild=3000)
    ax = of_columns(y, forecasts, final_test=True).plot(ax=Figure().subplots())
    assert ax.get_xlim()[1] < 10
    assert sum("dropped, off the scale" in text.get_text() for text in ax.texts) == 1


@pytest.mark.parametrize("compare", ENTRY_POINTS)
def test_rows_after_an_early_verdict_are_counted_and_can_reverse_it(compare):
    y, forecasts = noisy(0, 400, early=0.2, rival=3)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*reverse")
        result = compare(y, forecasts)
    assert f"last {400 - result.n_steps} of the 400 steps were not" in words(result)
    forecasts["early"][100:] += 50
    with pytest.warns(UserWarning, match="'rival' scores better than 'early'"):
        assert compare(y, forecasts).best_name == "early"


@pytest.mark.parametrize("overlap", [1, 4])
def test_diebold_mariano_keeps_nearly_its_level_on_twenty_steps(overlap):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(2000):
        tie = np.convolve(rng.normal(size=19 + overlap), np.ones(overlap), "valid")
        p_values.append(diebold_mariano(tie, overlap)[1])
    rejected = np.mean(np.array(p_values) < 0.05)
    # Harvey, Leybourne and Newbold also find it oversized at longer horizons.
    assert 0.035 < rejected < (0.065 if overlap == 1 else 0.15)


def test_a_variance_that_cancels_by_chance_does_not_make_a_tie_look_certain():
    ties = np.random.default_rng(0).normal(size=(4000, 40))
    p_values = np.array([diebold_mariano(tie, overlap=6)[1] for tie in ties])
    assert np.mean(p_values < 0.001) < 0.01


def test_one_crisis_with_a_rebound_is_not_significant():
    differences = np.zeros(42)
    differences[21:25] = 89, -31, -5, 32
    assert diebold_mariano(differences, overlap=3)[1] > 0.1


@pytest.mark.parametrize("width", [0.01, 10, 1e6])
def test_a_hit_rate_is_refused_until_it_has_its_direction(width):
    def hit_rate(y_true, y_pred):
        return np.mean(np.abs(y_true - y_pred) <= width)

    y, forecasts = noisy(0, 100, good=width / 2, bad=width * 4)
    with pytest.raises(ValueError, match="greater_is_better=True"):
        compare_forecasts(y, forecasts, scoring=hit_rate)
    scorer = make_forecasting_scorer(hit_rate, greater_is_better=True)
    assert compare_forecasts(y, forecasts, scoring=scorer).best_name == "good"


@pytest.mark.parametrize("options", [{}, {"steps": "series"}, {"tolerance": 0.1}])
def test_negated_scores_are_warned_of_and_can_be_turned(options):
    y, forecasts = noisy(0, 60, good=1, bad=3)
    negated = {name: -np.abs(y - forecast) for name, forecast in forecasts.items()}
    turned = compare_scores(negated, lower_is_better=False, **options)
    assert_allclose(turned.e_values, of_scores(y, forecasts, **options).e_values)
    with pytest.warns(UserWarning, match="pass lower_is_better=False"):
        assert compare_scores(negated).best_name == "bad"
    assert "negated" not in words(compare_scores(negated, lower_is_better=True))


def test_weights_that_are_all_zero_are_named():
    y, forecasts = noisy(0, 30, good=1, bad=3)
    for compare in (of_columns, of_scores):
        with pytest.raises(ValueError, match="All the weights are zero"):
            compare(y, forecasts, weights=np.zeros(30))
    with pytest.raises(ValueError, match="All the weights are zero"):
        of_table(y, forecasts | {"w": 0.0}, weights="w")


def capped_wape(y_true, y_pred):
    """Equal the WAPE in every trial, since none has an error as large as the cap."""
    errors = np.minimum(np.abs(y_true - y_pred), 10 * np.abs(y_true).mean())
    return errors.sum() / np.abs(y_true).sum()


def capped_mae(y_true, y_pred):
    return np.minimum(np.abs(y_true - y_pred), 20 * np.abs(y_true).max()).mean()


def capped_rmse(y_true, y_pred):
    errors = np.minimum(np.abs(y_true - y_pred), 20 * np.abs(y_true).mean())
    return np.sqrt(np.mean(errors**2))


def mape_of_most(y_true, y_pred):
    """Leave out the outcomes in a range that no trial has."""
    is_kept = (y_true < 500) | (y_true > 600)
    return np.mean(np.abs(1 - y_pred[is_kept] / y_true[is_kept]))


def as_table(y, forecasts):
    rows = np.arange(len(y))
    return pd.DataFrame({"ds": rows + 1, "cutoff": rows, "y": y, **forecasts})


def sharp_and_blunt(n_rows=60):
    rng = np.random.default_rng(0)
    y = rng.normal(100, 10, n_rows)
    return y, {"sharp": rng.normal(y, 2), "blunt": rng.normal(y, 30)}


@pytest.mark.filterwarnings("ignore:.*is taken for")
@pytest.mark.parametrize("function", [capped_wape, capped_mae, capped_rmse])
def test_a_lookalike_is_refused_only_where_the_real_rows_differ(function):
    y, forecasts = sharp_and_blunt()
    assert compare_forecasts(y, forecasts, scoring=function).best_name == "sharp"
    forecasts["sharp"][3] = 20_000
    with pytest.raises(ValueError, match="only on trial values"):
        compare_forecasts(y, forecasts, scoring=function)
    with pytest.raises(ValueError, match="only on trial values"):
        compare_backtests(as_table(y, forecasts), scoring=function)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("order", ["time", "random", "random_folds"])
@pytest.mark.parametrize("function", [capped_wape, capped_mae, mape_of_most])
def test_a_selector_gives_a_lookalike_its_own_value(function, order):
    y = pd.Series(np.random.default_rng(0).normal(100, 10, 60))
    y[[41, 50]] = 20_000, 550
    cv = ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=30, step_length=3)
    candidates = [(name, NaiveForecaster(name)) for name in ("last", "mean")]
    selector = SequentialForecastSelector(
        candidates, cv=cv, scoring=function, order=order, stop_early=False
    )
    with pytest.warns(UserWarning, match="starts again|y = 550 at 50"):
        selector.fit(y)
    for name, forecaster in candidates:
        folds = [
            (y.iloc[test], forecaster.clone().fit(y.iloc[train]).predict([1, 2, 3]))
            for train, test in cv.split(y)
        ]
        # Its values on single rows stand for one function, which so goes by rows.
        pieces = [np.hstack(folds)] if function is mape_of_most else np.array(folds)
        values = [function(*piece) for piece in pieces]
        mean_score = selector.result_.candidates.loc[name, "mean_score"]
        assert mean_score == pytest.approx(np.mean(values))


def fitted_on_five_folds(y, scoring):
    candidates = [NaiveForecaster("last"), NaiveForecaster("mean")]
    options = {"scoring": scoring, "test_size": 5, "stop_early": False}
    return SequentialForecastSelector(candidates, **options).fit(y)


@pytest.mark.filterwarnings("ignore:.*has the values of")
def test_an_update_that_belies_the_trials_is_refused_and_changes_nothing():
    y = pd.Series(np.random.default_rng(0).normal(100, 10, 80))
    y[55] = 20_000
    selector = fitted_on_five_folds(y[:50], capped_wape)
    for each in (selector, pickle.loads(pickle.dumps(selector))):
        with pytest.raises(ValueError, match="Call fit on all the data"):
            each.update(y[50:])
        assert each.result_.n_steps == 5


def test_a_loaded_selector_sets_aside_a_new_row_without_a_value():
    y = pd.Series(np.random.default_rng(0).normal(100, 10, 52))
    y[50] = 550
    selector = fitted_on_five_folds(y[:50], mape_of_most)
    with pytest.warns(UserWarning, match="y = 550"):
        updated = pickle.loads(pickle.dumps(selector)).update(y[50:])
    assert updated.scores_.iloc[:, 0].isna().tolist() == [False] * 5 + [True, False]


def mape_without_zeros(y_true, y_pred):
    y_true, y_pred = np.asarray(y_true), np.asarray(y_pred)
    return np.mean(np.abs(1 - y_pred[y_true != 0] / y_true[y_true != 0]))


@pytest.mark.filterwarnings("ignore")
def test_every_order_passes_over_a_fold_without_a_value():
    y = pd.Series(np.random.default_rng(0).normal(100, 10, 40))
    y[-2:] = 0
    candidates = [NaiveForecaster("last"), NaiveForecaster("mean")]
    options = {"scoring": mape_without_zeros, "test_size": 8, "stop_early": False}
    in_time, at_random = (
        SequentialForecastSelector(candidates, order=order, **options).fit(y, fh=[1, 2])
        for order in ("time", "random")
    )
    assert at_random.best_score_ == pytest.approx(in_time.best_score_)
    assert "for 3 of the outcomes" in " ".join(at_random.result_.summary().split())


@pytest.mark.filterwarnings("ignore")
def test_a_function_has_one_value_on_a_table_whether_or_not_it_is_raced():
    forecasts = {"a": np.repeat([11.0, 19], 30), "b": np.repeat([14.0, 11], 30)}
    table = as_table(np.r_[[10.0] * 30, [10, 0, 0, 0, 0] * 6], forecasts)
    table = table.assign(unique_id=table.index // 30, ds=table.index % 30 + 1)
    table["cutoff"] = table["ds"] - 1
    for scoring in (
        {"own": mape_without_zeros},
        {"mae": "mae", "own": mape_without_zeros},
    ):
        result = compare_backtests(table, scoring=scoring, final_test=True)
        assert result.candidates["own"].tolist() == pytest.approx([8.4 / 36, 12.6 / 36])


def test_rows_on_which_a_function_has_no_value_are_set_aside_by_name():
    y, forecasts = sharp_and_blunt()
    y[7] = 550
    options = {"scoring": mape_of_most, "stop_early": False}
    with pytest.warns(UserWarning, match="y = 550 at 7"):
        of_arrays = compare_forecasts(y, forecasts, **options)
    with pytest.warns(UserWarning, match="y = 550 at 8"):
        of_table = compare_backtests(as_table(y, forecasts), **options)
    stream = SequentialComparison(list(forecasts), **options)
    with pytest.warns(UserWarning, match="y = 550"):
        for row in range(len(y)):
            of_stream = stream.update(y[row], {k: f[row] for k, f in forecasts.items()})
    for result in (of_arrays, of_table, of_stream):
        for name, forecast in forecasts.items():
            mean_score = result.candidates.loc[name, "mean_score"]
            assert mean_score == pytest.approx(mape_of_most(y, forecast))


def test_losses_that_fail_on_every_trial_are_not_taken_for_each_other():
    def absolute_above_a_billion(y_true, y_pred):
        return np.where(y_true > 1e9, np.abs(y_true - y_pred), np.nan)

    def squared_above_a_billion(y_true, y_pred):
        return absolute_above_a_billion(y_true, y_pred) ** 2

    stream = SequentialComparison(["a", "b"], scoring=absolute_above_a_billion)
    stream.update(2e9, {"a": 2.1e9, "b": 3e9})
    with pytest.raises(ValueError, match="by name alone"):
        SequentialComparison.from_json(
            stream.to_json(), scoring=squared_above_a_billion
        )
    with pytest.warns(UserWarning, match="only its name"):
        SequentialComparison.from_json(
            stream.to_json(), scoring=absolute_above_a_billion
        )


def test_a_selector_names_weights_that_are_all_zero():
    y = pd.Series(np.arange(30.0) % 7)
    candidates = [NaiveForecaster("last"), NaiveForecaster("mean")]
    with pytest.warns(UserWarning, match="All the weights are zero"):
        assert not SequentialForecastSelector(candidates, weights=0 * y).fit(y).decided_


@pytest.mark.parametrize("size", [1e3, 1e200])
def test_a_hopeless_model_does_not_settle_a_cycle_of_models_with_gaps(size):
    # On the rows that they share, a beats b by 3, b beats c by 1, and c beats a by 1.
    errors = {"c": [np.nan, 2, 1], "b": [4, 1, np.nan], "a": [1, np.nan, 2]}
    forecasts = {name: np.tile(row, 8) for name, row in errors.items()}
    forecasts["hopeless"] = np.tile([1, size, size], 8) + 10
    table = as_table(np.zeros(24), forecasts)
    result = compare_backtests(table, scoring="absolute_error", stop_early=False)
    assert result.best_name == "a"


def test_a_blow_up_stalls_only_the_calibrated_rule_and_is_named_there():
    y, forecasts = sharp_and_blunt()
    forecasts["blunt"][0] = 1e9
    stalled = of_columns(y, forecasts, evidence="calibrated")
    assert (stalled.best_name, stalled.decided) == ("sharp", False)
    assert "sizes all later bets to survive another such step" in words(stalled)
    assert of_columns(y, forecasts, final_test=True, evidence="calibrated").decided
    assert of_columns(y, forecasts).confidence_set == ["sharp"]
