"""No extreme value, early stop or wrong direction decides in silence."""

import warnings
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sktime.performance_metrics.forecasting import make_forecasting_scorer

from sktime_ssre import compare_backtests, compare_forecasts, compare_scores
from sktime_ssre._core.evidence.diebold_mariano import diebold_mariano
from tests.tables.support import words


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
    verdicts = set()
    for size in (1e6, 1e20, 1e90):
        y, forecasts = noisy(seed, 60, good=5, worse=8, wild=8)
        forecasts["wild"][5] = size
        if has_gap and compare is not of_columns:
            forecasts["good"][9] = np.nan
        for names in permutations(forecasts):
            result = compare(y, {k: forecasts[k] for k in names}, final_test=final_test)
            verdicts.add((result.best_name, frozenset(result.confidence_set)))
    assert len(verdicts) == 1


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
    rejected = np.mean(np.minimum(p_values, 1 - np.array(p_values)) < 0.025)
    # Harvey, Leybourne and Newbold also find it oversized at longer horizons.
    assert 0.035 < rejected < (0.065 if overlap == 1 else 0.15)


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
