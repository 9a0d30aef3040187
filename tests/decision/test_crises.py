"""A verdict survives a crisis and a wild forecast, at every entry point."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.metrics import log_loss
from skpro.distributions import Normal
from sktime.forecasting.naive import NaiveForecaster

from sktime_ssre import (
    CandidateError,
    SequentialComparison,
    SequentialForecastSelector,
    compare_backtests,
    compare_forecasts,
    compare_scores,
)
from tests.input.support import words
from tests.support import Constant, constants, loop_guarded, loop_reach, seeds

QUARTERS = pd.period_range("1980Q1", periods=160, freq="Q")
WHOLE = {"stop_early": False}


def growth(seed=0, shock=0.0, at=50):
    """Return white noise with a fall and a rebound."""
    y = pd.Series(np.random.default_rng(seed).normal(size=160), QUARTERS)
    y.iloc[[at, at + 1]] += [-shock, shock]
    return y


def naive_forecasts(y):
    return {"last": y.shift()[100:], "mean": y.rolling(20).mean().shift()[100:]}


def naive_selector(**options):
    pair = [("last", NaiveForecaster()), ("mean", NaiveForecaster("mean", 20))]
    return SequentialForecastSelector(pair, **{"test_size": 60, **options})


def of_columns(y, forecasts, **options):
    return compare_forecasts(y[100:], forecasts, y_train=y[:100], **options)


def of_table(y, forecasts, weights=None, **options):
    times = y.index[100:]
    table = pd.DataFrame({"ds": times, "cutoff": times - 1, "y": y[100:], **forecasts})
    if weights is not None:
        table, options = table.assign(w=weights), options | {"weights": "w"}
    return compare_backtests(table, y_train=y[:100], **options)


def of_stream(y, forecasts, weights=None, **options):
    live = SequentialComparison(list(forecasts), y_train=y[:100], **options)
    for step, time in enumerate(y.index[100:]):
        weight = 1 if weights is None else weights[time]
        of_step = {name: forecast[time] for name, forecast in forecasts.items()}
        live.update(y[time], of_step, time=time, weight=weight)
        if step % 20 == 0:
            live = SequentialComparison.from_json(live.to_json())
    return live.result


ENTRY_POINTS = [of_columns, of_table, of_stream]


# One past crisis


@pytest.mark.parametrize("final_test", [False, True])
def test_a_past_shock_changes_no_verdict_and_is_named(final_test):
    calm, shocked = (
        naive_selector(final_test=final_test).fit(growth(shock=shock), fh=1).result_
        for shock in (0, 15)
    )
    assert shocked.confidence_set == calm.confidence_set
    assert_allclose(shocked.e_values.iloc[-1], calm.e_values.iloc[-1], rtol=0.1)
    assert (calm.guarantee, shocked.guarantee) == ("measured", "approximate")
    assert "the change of y from 1992Q3 to 1992Q4" in words(shocked)
    assert "for times without another" in words(shocked)
    assert "only set the scale" not in words(shocked)
    assert "crisis" not in words(calm)


@settings(max_examples=8)
@given(seeds, st.sampled_from([50, 98, 99, 104]))
def test_every_entry_point_equals_a_plain_loop_and_names_the_same_dates(seed, at):
    y = growth(seed, 20, at)
    forecasts = naive_forecasts(y)
    q, p = (forecast.to_numpy() for forecast in forecasts.values())
    reach = np.array([loop_reach(y.to_numpy()[:row]) for row in range(100, 160)])
    stakes = 1.15 * abs(q - p) * np.maximum(2 * reach, abs(q - p))
    outcomes = y.to_numpy()[100:]
    expected, _, _ = loop_guarded(
        (outcomes - q) ** 2, (outcomes - p) ** 2, stakes, 1, 2
    )

    selector = naive_selector(test_size=10, **WHOLE).fit(y[:110], fh=1)
    selector = pickle.loads(pickle.dumps(selector.update(y[110:125])))
    results = [compare(y, forecasts, **WHOLE) for compare in ENTRY_POINTS]
    for result in [*results, selector.update(y[125:]).result_]:
        assert_allclose(result.e_values["last"], expected, rtol=1e-7)
        saved = pickle.loads(pickle.dumps(result))
        assert f"from {QUARTERS[at]} to {QUARTERS[at + 1]} was" in words(saved)


def test_a_crisis_is_set_aside_at_a_horizon_longer_than_its_episode():
    selector = naive_selector(final_test=True, **WHOLE)
    calm, shocked = (
        selector.clone().fit(growth(shock=shock, at=30), fh=[1, 8]).result_
        for shock in (0, 30)
    )
    p_values = [result.candidates.loc["last", "p_value"] for result in (calm, shocked)]
    assert p_values[1] == pytest.approx(p_values[0], rel=0.3)
    assert "the change of y from 1987Q3 to 1987Q4 was" in words(shocked)


def test_a_pool_and_its_table_name_the_crisis_of_a_late_starter():
    series = {"calm": growth(1), "late": growth(2, 25, at=60)[20:]}
    y = pd.concat(series, names=["unique_id", "ds"]).to_frame("y")
    selector = naive_selector(pool=True, return_data=True, **WHOLE).fit(y, fh=1)
    options = {"y_train": y.reset_index(), **WHOLE}
    table = compare_backtests(selector.backtest_, **options)
    assert_allclose(table.e_values, selector.e_values_)
    groups = compare_backtests(selector.backtest_, by="series", **options)
    groups = pickle.loads(pickle.dumps(groups))
    assert groups.table["guarantee"].tolist() == ["measured", "approximate"]
    for result in (selector.result_, table, groups, groups["late"]):
        assert "from 1995Q1 to 1995Q2" in words(result)
    assert "crisis" not in words(groups["calm"])


# One wild forecast


def test_check_values_of_a_wild_pair():
    y = [10, 12, 11, 14, 13, 15, 14, 16, 15, 17, 16, 18]
    Q = [9, 1000, 12, 11, 14, 13, 16, 14, 17, 15, 18, 16]
    P = [10.5, 11.5, 11, 13, 13.5, 14, 14.5, 15.5, 15, 16, 16.5, 17]
    result = compare_forecasts(y, {"Q": Q, "P": P}, scoring="mae", **WHOLE)
    expected = [2.315187, 2.973081, 6.478742, 15.779613]
    assert_allclose(result.e_values["Q"][2::3], expected, atol=5e-7)


@settings(max_examples=12)
@given(seeds, st.sampled_from([30, 1e3, 1e9]), st.sampled_from([0, 0.05]))
def test_the_bets_on_a_wild_pair_equal_a_plain_loop(seed, blow_up, tolerance):
    rng, y = np.random.default_rng(seed), growth(seed)
    forecasts = {name: y[100:] + rng.normal(0, 1, 60) for name in "QP"}
    forecasts["Q"].iloc[rng.integers(25)] += blow_up
    scores = {name: abs(f - y[100:]).to_numpy() for name, f in forecasts.items()}
    stakes = (1 - tolerance) * abs(forecasts["Q"] - forecasts["P"]).to_numpy()
    options = {"tolerance": tolerance, **WHOLE}
    results = [each(y, forecasts, scoring="mae", **options) for each in ENTRY_POINTS]
    alone = compare_scores(scores, **options)
    for name, rival in ("QP", "PQ"):
        pair = scores[name], scores[rival]
        expected, _, _ = loop_guarded(*pair, stakes, tolerance=tolerance)
        for result in results:
            assert_allclose(result.e_values[name], expected, rtol=1e-6)
        expected, _, _ = loop_guarded(*pair, None, 1, 2, True, 20, tolerance)
        assert_allclose(alone.e_values[name], expected, rtol=1e-6)


class BlowsUp(Constant):
    """Forecasts `size` from three lengths of y in every ten."""

    size = 1e9

    def _fit(self, y, X, fh):
        self.is_wild_ = len(y) % 10 < 3 and y.iloc[0] == 0
        return super()._fit(y, X, fh)

    def _predict(self, fh, X):
        return super()._predict(fh, X) + (self.size if self.is_wild_ else 0)


class Infinite(BlowsUp):
    size = np.inf


@pytest.mark.parametrize("order", ["time", "random", "random_folds"])
@pytest.mark.parametrize("place", [0, 1])
def test_an_infinite_forecast_fails_wherever_its_candidate_is_listed(order, place):
    y, candidates = growth()[:40] - growth().iloc[0], [0.5]
    candidates.insert(place, Infinite(0.5))
    selector = constants(*candidates, order=order, **WHOLE)
    with pytest.raises(CandidateError, match=f"'c{place}' .* its forecast is inf"):
        selector.fit(y, fh=1)


@pytest.mark.parametrize("order", ["random", "random_folds"])
def test_a_blow_up_does_not_keep_its_candidate_in_a_random_order(order):
    series = {key: growth(key)[:30] for key in range(30)}
    series[0] = series[0] - series[0].iloc[0]
    y = pd.concat(series).to_frame("y")
    options = {"pool": True, "test_size": 10, "order": order, "random_state": 0}
    calm, wild = (
        constants(0.0, worse, **options).fit(y, fh=1) for worse in (3.0, BlowsUp(3.0))
    )
    assert wild.best_name_ == "c0" and wild.n_steps_ <= calm.n_steps_


# Weights of zero


@pytest.mark.parametrize("final_test", [False, True])
@pytest.mark.parametrize("scoring", ["mse", "mape"])
def test_an_outcome_of_weight_zero_is_as_good_as_missing(scoring, final_test):
    y = growth() + 10
    forecasts = {
        "Q": pd.Series(10.6, y.index[100:]),
        "P": pd.Series(10.0, y.index[100:]),
    }
    weights = pd.Series(1.0, y.index)
    weights.iloc[[110, 111, 140]] = 0
    y.iloc[[110, 111, 140]] = 0, 60, 70
    options = {"scoring": scoring, "final_test": final_test, **WHOLE}
    expected = of_columns(y.where(weights > 0), forecasts, **options)

    pair = [("Q", Constant(10.6)), ("P", Constant(10.0))]
    selectors = [
        SequentialForecastSelector(pair, test_size=60, weights=given, **options)
        for given in (weights, lambda past, time: weights[time])
    ]
    results = [selector.fit(y, fh=1).result_ for selector in selectors]
    if not final_test:
        selector = selectors[1].clone().set_params(test_size=11).fit(y[:111], fh=1)
        results.append(selector.update(y[111:]).result_)
    for compare in ENTRY_POINTS[: 2 if final_test else 3]:
        results.append(compare(y, forecasts, weights=weights, **options))
    for result in results:
        assert_allclose(result.e_values, expected.e_values)
        if final_test:
            assert_allclose(
                result.candidates["p_value"], expected.candidates["p_value"]
            )
        assert result.guarantee == expected.guarantee


# What the summary says


def nowcasts(calm_error):
    """Return a series with a crisis, and two forecasts of which 'staff' saw it."""
    rng, y = np.random.default_rng(3), growth()
    y[["2009Q2", "2010Q2"]] = -21, 22
    staff, walk = (y[100:] + rng.normal(0, sd, 60) for sd in (0.4, calm_error))
    staff[["2009Q2", "2010Q2"]], walk[["2009Q2", "2010Q2"]] = (-27, 21), (-2, -6)
    return y, {"staff": staff, "walk": walk}


@pytest.mark.parametrize("compare", [of_columns, of_table])
@pytest.mark.parametrize("final_test", [False, True])
def test_the_times_that_hold_a_gap_are_named_with_their_share(compare, final_test):
    y, forecasts = nowcasts(calm_error=0.2)
    text = words(compare(y, forecasts, final_test=final_test))
    assert "2 of the 60 target times (2009Q2, 2010Q2) hold more than all" in text
    assert "Without them, 'walk' leads 'staff' instead" in text
    assert "small" not in text and "combine" not in text and "near tie" not in text

    y, forecasts = nowcasts(calm_error=1.5)
    gaps = ((forecasts["walk"] - y) ** 2 - (forecasts["staff"] - y) ** 2).dropna()
    share = gaps[["2009Q2", "2010Q2"]].sum() / gaps.sum()
    text = words(compare(y, forecasts, final_test=final_test, **WHOLE))
    assert f"hold {share:.0%} of the gap from 'walk' to 'staff'" in text
    assert "Without them, 'staff' still leads" in text


@pytest.mark.parametrize("fh", [[1], [1, 2, 3]])
def test_the_code_in_the_summary_sets_those_times_aside(fh):
    y = growth(shock=0)
    y.iloc[[130, 131]] = 60, 70
    selector = constants(0.0, 0.3, scoring="mse", test_size=60, **WHOLE)
    text = words(selector.fit(y, fh=fh).result_)
    assert f"target times ({QUARTERS[130]}, {QUARTERS[131]})" in text
    assert "Without them, 'c0' leads 'c1' instead" in text
    names = {"w": pd.Series(1.0, y.index)}
    exec(re.search(r"set (w\.loc.*? = 0)", text)[1], names)
    selector.set_params(weights=names["w"]).fit(y, fh=fh)
    assert selector.best_name_ == "c0" and "Extremes" not in words(selector.result_)


@given(seeds, st.booleans(), st.booleans(), st.booleans())
def test_the_words_on_the_benchmark_agree_with_the_table(
    seed, final_test, stop_early, simultaneous
):
    rng, y = np.random.default_rng(seed), growth(seed)
    sizes = {"old": 1.25, **dict.fromkeys("abcde", 1)}
    forecasts = {name: y[100:] + rng.normal(0, s, 60) for name, s in sizes.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = of_columns(
            y,
            forecasts,
            scoring="mae",
            benchmark="old",
            final_test=final_test,
            stop_early=stop_early,
            simultaneous=simultaneous,
        )
    is_dropped = result.candidates.loc["old", "status"] == "dropped"
    says_unbeaten = "nobody is shown to beat" in words(result)
    assert says_unbeaten == (not is_dropped and not result.beats_benchmark)
    if is_dropped and not result.beats_benchmark:
        assert "'old' is dropped, since the rivals together" in words(result)


def test_a_switch_gives_the_mean_scores_since_the_change():
    y = growth()
    y[100:] += 2
    selector = constants(0.0, 2.0, monitor=100, test_size=60).fit(y[:100], fh=1)
    ((time, reason),) = selector.update(y[100:]).switches_[["time", "reason"]].values
    found = re.search(r"In the (\d+) steps .* were (\S+) and (\S+)\.$", reason)
    since = y[:time][-int(found[1]) :]
    expected = since.abs().mean(), (since - 2).abs().mean()
    assert (float(found[2]), float(found[3])) == pytest.approx(expected, rel=1e-3)
    assert abs((since.index[0] - QUARTERS[100]).n) <= 2


def test_the_monitor_does_not_switch_by_the_clock():
    y = pd.Series(np.random.default_rng(0).normal(size=500).cumsum())
    pair = [("mean", NaiveForecaster("mean", 30)), ("last", NaiveForecaster())]
    selector = SequentialForecastSelector(pair, monitor=100, test_size=130)
    assert selector.fit(y[:200], fh=1).decided_
    assert selector.update(y[200:]).switches_.empty


# The domains of scores


def events():
    rng = np.random.default_rng(0)
    chances = pd.Series(rng.uniform(0.05, 0.95, 160), QUARTERS)
    y = (rng.random(160) < chances).astype(float)
    return y, {"survey": chances[100:], "coin": 0 * chances[100:] + 0.5}


@pytest.mark.parametrize("compare", ENTRY_POINTS)
@pytest.mark.parametrize("scoring", ["brier", "log_loss"])
def test_a_probability_in_percent_is_refused_by_name(compare, scoring):
    y, forecasts = events()
    forecasts["survey"] = 100 * forecasts["survey"]
    with pytest.raises(ValueError, match=r"'survey' .* not percentages"):
        compare(y, forecasts, scoring=scoring)


def test_log_loss_scores_probabilities_and_still_scores_distributions():
    y, forecasts = events()
    for compare in ENTRY_POINTS:
        result = compare(y, forecasts, scoring="log_loss", **WHOLE)
        expected = log_loss(y[100:], forecasts["survey"])
        assert result.scores["survey"].mean() == pytest.approx(expected)
    selector = constants(0.3, 0.5, scoring="log_loss", **WHOLE).fit(y, fh=1)
    assert selector.cv_results_["log_loss"][1] == pytest.approx(np.log(2))

    laws = {"narrow": Normal(0.5, 0.5), "wide": Normal(0.5, 2)}
    result = compare_forecasts(y, laws, scoring="log_loss")
    assert result.scores["narrow"].iloc[0] == pytest.approx(np.log(np.pi / 2) / 2 + 0.5)


@pytest.mark.parametrize("compare", ENTRY_POINTS)
def test_qlike_takes_an_outcome_of_zero(compare):
    y = growth() ** 2
    y.iloc[[105, 130]] = 0
    forecasts = {"half": 0 * y[100:] + 0.5, "true": 0 * y[100:] + 1}
    scores = compare(y, forecasts, scoring="qlike", **WHOLE).scores
    assert_allclose(scores["half"] - scores["true"], np.log(0.5) + y[100:])
    assert scores["half"].iloc[5] == pytest.approx(np.log(0.5))


# The paper's rule


def test_a_pilot_that_shows_no_valid_omega_is_warned_of():
    y = growth()
    options = {"evidence": "rank_average", "omega": "auto", "scoring": "mae"}
    tied = {"Q": 0 * y[100:] + 0.3, "P": 0 * y[100:] - 0.3}
    for compare in ENTRY_POINTS:
        with pytest.warns(UserWarning, match="to show any valid omega"):
            compare(y, tied, **options)
    with pytest.warns(UserWarning, match="to show any valid omega"):
        selector = constants(0.3, -0.3, **options).fit(y, fh=1)
    assert "any valid omega" in words(pickle.loads(pickle.dumps(selector)).result_)
    assert "any valid omega" not in words(constants(0, 9, **options).fit(y).result_)
