"""intervals="backtest", against check values and a plain loop over the errors."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss
from sktime.split import ExpandingGreedySplitter, SingleWindowSplitter
from sktime.transformations.boxcox import LogTransformer

from sktime_ssre import SequentialForecastSelector, SequentialGridSearchCV
from tests.support import Constant, constants, make_panel, monthly, seeds

pytestmark = pytest.mark.filterwarnings("ignore")

LEVELS, FH = [0.1, 0.5, 0.9], [1, 2]
NAIVE = [
    ("last", NaiveForecaster()),
    ("mean", NaiveForecaster("mean", window_length=3)),
    ("drift", NaiveForecaster("drift")),
]
ORDERS = [
    {},
    {"order": "random", "random_state": 0},
    {"order": "random_folds", "random_state": 0},
]


def selector_of(candidates=NAIVE, n_folds=5, **options):
    options = {"scoring": "mae", "intervals": "backtest", "pool": True} | options
    cv = ExpandingGreedySplitter(2, folds=n_folds)
    return SequentialForecastSelector(candidates, cv, **options)


def offsets(selector, levels=LEVELS):
    quantiles = selector.predict_quantiles(alpha=levels)
    return quantiles - selector.predict().to_numpy().reshape(-1, 1)


def test_the_check_values():
    rows = {"a": [5, 6, 7, 1, -2, 2, 1, -1, 3], "b": [2, 4, 6, -4, 8, 2, -6, 10, 4]}
    y = pd.concat({key: pd.Series(own) for key, own in rows.items()}).to_frame("y")
    search = SequentialGridSearchCV(
        Constant(), ExpandingGreedySplitter(2, folds=3), {}, "mae", backend=None
    )
    found = offsets(search.set_params(intervals="backtest").fit(y, fh=FH))
    assert_allclose(found.iloc[0], [-1.382600, 0.860070, 2.598461], atol=1e-6)
    assert_allclose(found.iloc[3], [-5.184750, 3.225262, 9.744230], atol=1e-6)


def plain_loop(y, table, in_use, pool, combine):
    """Return the offsets by series and horizon, from `backtest_` and the weights."""
    table = table.assign(h=table["ds"] - table["cutoff"]).dropna(subset="y")
    names = [name for name, _ in NAIVE]
    errors = table[names].rsub(table["y"], axis=0)
    races = table["unique_id"] * (not pool)

    def errors_of(weights_by_race):
        by_row = [
            sum(
                weight * errors[name][row]
                for name, weight in weights_by_race[race].items()
            )
            for row, race in races.items()
        ]
        return pd.Series(by_row, table.index)

    def widths(z):
        own = z.abs().groupby(table["unique_id"]).mean().reindex(units.index)
        return 0.75 * own.fillna(z.abs().mean()) + 0.25 * z.abs().mean()

    units = pd.Series(
        {
            key: y["y"][key]
            .loc[y["y"][key].fillna(0).ne(0).idxmax() : cutoff]
            .diff()
            .abs()
            .mean()
            for key, cutoff in table.groupby("unique_id")["cutoff"].min().items()
        }
    )
    in_units = errors_of(in_use) / table["unique_id"].map(units)
    growth = in_units.abs().groupby(table["h"]).mean()
    growth = growth.clip(lower=growth.mean() / 10)
    divisors = table["unique_id"].map(units) * table["h"].map(growth)

    blocks = pd.Series(0, table.index)
    for _, cutoffs in table["cutoff"].groupby(races):
        for block, own in enumerate(np.array_split(np.unique(cutoffs), 3)):
            blocks[cutoffs.index[cutoffs.isin(own)]] = block
    scores = []
    for block in range(3):
        chosen = {}
        for race, means in (
            errors[blocks != block].abs().groupby(races).mean().iterrows()
        ):
            chosen[race] = {means.idxmin(): 1}
            if combine and len(in_use[race]) > 1:
                powers = means[list(in_use[race])] ** -8
                chosen[race] = dict(powers / powers.sum())
        z = errors_of(chosen) / divisors
        scores += list(
            (z / table["unique_id"].map(widths(z[blocks != block])))[blocks == block]
        )
    factors = units * widths(errors_of(in_use) / divisors)
    return np.outer(np.outer(factors, growth), np.quantile(scores, LEVELS))


def ragged_panel(seed):
    rng, series = np.random.default_rng(seed), {}
    for key in range(rng.integers(2, 5)):
        values = (key + 1) * (20 + rng.normal(size=30).cumsum() + rng.normal(size=30))
        values[: rng.integers(0, 3)] = 0
        values[-2] = np.nan if key == 1 else values[-2]
        series[key] = pd.Series(values)[(key > 0) * rng.integers(0, 9) :]
    return pd.concat(series, names=["id", "t"]).to_frame("y")


@settings(max_examples=14, phases=[Phase.generate])
@given(seeds, st.booleans(), st.sampled_from([*ORDERS, {"combine": True}]))
def test_generated_ragged_panels_equal_a_plain_loop(seed, pool, options):
    y = ragged_panel(seed)
    selector = selector_of(pool=pool, stop_early=False, return_data=True, **options)
    selector.fit(y, fh=FH)
    if "combine" in options:
        weights = selector.combination_
        by_race = {0: weights} if pool else {k: weights[k] for k in y.index.unique(0)}
        in_use = {race: dict(own) for race, own in by_race.items()}
    else:
        best = {0: selector.best_name_} if pool else selector.best_name_
        in_use = {race: {name: 1} for race, name in best.items()}
    expected = plain_loop(y, selector.backtest_, in_use, pool, "combine" in options)
    assert_allclose(offsets(selector), expected, atol=1e-9)


FAR_APART = [("trend", TrendForecaster()), ("far", Constant(1e3))]


@pytest.mark.parametrize(
    "options",
    [*ORDERS, {"refit_every": 4}, {"strategy": "no-update_params"}, {"pool": False}],
    ids=str,
)
def test_a_race_that_ends_early_gives_the_winners_errors_on_every_fold(options):
    y = make_panel([44, 44, 44])
    early = selector_of(FAR_APART, 14, **options).fit(y, fh=FH)
    plain = early.clone().set_params(intervals=None).fit(y, fh=FH)
    whole = early.clone().set_params(stop_early=False).fit(y, fh=FH)
    assert np.all(early.n_steps_ < whole.n_steps_)
    assert_allclose(offsets(early), offsets(whole))
    same = ["status", "n_steps", "mean_score", "n_fits"]
    assert_frame_equal(early.cv_results_[same], plain.cv_results_[same])


@pytest.mark.parametrize(
    "options", [*ORDERS, {"pool": False}, {"final_test": True}], ids=str
)
def test_updates_move_the_window_on_as_a_fresh_fit_would(options):
    y = make_panel([30, 30])
    numbers = y.groupby(level=0).cumcount()
    selector = selector_of(FAR_APART, 6, **options).fit(y[numbers < 25], fh=FH)
    for rows in ([25], [26, 27], [28]):
        selector = pickle.loads(pickle.dumps(selector)).update(y[numbers.isin(rows)])
    fresh = selector.clone().fit(y[numbers < 29], fh=FH)
    assert_allclose(offsets(selector), offsets(fresh))


@pytest.mark.parametrize("options", [*ORDERS, {"pool": False}], ids=str)
def test_a_corrected_typo_leaves_no_trace(options):
    y = make_panel([30, 30])
    typo = y.copy()
    typo.iloc[26] *= 100
    selector = selector_of(FAR_APART, 6, **options).fit(typo, fh=FH).update(y[26:30])
    assert_allclose(offsets(selector), offsets(selector.clone().fit(y, fh=FH)))


def test_an_update_fits_only_for_the_folds_that_it_settles():
    y = pd.Series(np.random.default_rng(0).normal(size=80))
    selector = constants(0, 50, test_size=30, intervals="backtest").fit(y[:79], fh=1)
    assert selector.decided_
    Constant.fits.clear()
    selector.update(y[79:])
    assert sorted(Constant.fits) == [(0, 79), (0, 80)]


def test_after_a_switch_the_errors_are_the_new_winners():
    y = pd.Series(np.random.default_rng(0).normal(np.repeat([0, 9], [60, 60])))
    options = {"test_size": 30, "intervals": "backtest"}
    selector = constants(0, 9, monitor=20, **options).fit(y[:60], fh=1).update(y[60:])
    assert selector.best_name_ == "c1"
    expected = constants(9, 1e3, **options).fit(y, fh=1).predict_interval()
    assert_allclose(selector.predict_interval(), expected)


@pytest.mark.parametrize("n_rows", [1, 3])
def test_a_new_series_gets_the_panels_errors_in_its_own_units(n_rows):
    y = make_panel([30] * 3)
    rows = y.loc["s0"][-n_rows:]
    new = pd.concat({"new": rows, "tenfold": 10 * rows})
    model = make_reduction(Ridge(), window_length=4, pooling="global")
    selector = selector_of([("lags", model), FAR_APART[1]], fallback=NaiveForecaster())
    found = offsets(selector.fit(y, fh=FH).update(new.rename_axis(y.index.names)))
    assert (found.loc["new"].diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
    assert_allclose(found.loc["tenfold"], 10 * found.loc["new"])
    summary = " ".join(selector.result_.summary().split())
    assert "rest on 30 errors in 5 folds of 3 series" in summary
    assert "average over the series" in summary and "2 series without errors" in summary


@pytest.mark.parametrize("support", [None, (0, 71.0)])
@pytest.mark.parametrize("y", [monthly(n=60), make_panel([60, 60])], ids=["one", "two"])
def test_all_methods_agree_in_sktimes_layouts_and_keep_to_the_support(y, support):
    y = y.clip(upper=70)
    selector = selector_of(n_folds=12, support=support).fit(y, fh=FH)
    naive = NaiveForecaster().fit(y, fh=FH)
    for method in ("predict_interval", "predict_quantiles", "predict_var"):
        found, like = getattr(selector, method)(), getattr(naive, method)()
        assert found.index.equals(like.index)
        assert method == "predict_var" or found.columns.equals(like.columns)
    quantiles = selector.predict_quantiles(alpha=[0.001, 0.1, 0.9, 0.999]).to_numpy()
    assert_allclose(selector.predict_interval(coverage=0.8), quantiles[:, 1:3])
    assert (np.diff(quantiles) >= 0).all()
    assert (quantiles.max() == 71) == (support is not None)
    distribution = selector.predict_proba()
    assert_allclose(distribution.var(), selector.predict_var())


def test_a_distribution_of_many_errors_keeps_their_tails():
    y = pd.Series(np.random.default_rng(0).standard_t(3, size=3000))
    selector = SequentialForecastSelector(NAIVE[:2], intervals="backtest").fit(y, fh=1)
    distribution = selector.predict_proba()
    assert_allclose(distribution.var(), selector.predict_var(), rtol=0.01)
    expected = selector.predict_quantiles(alpha=[0.99])
    assert_allclose(distribution.quantile([0.99]), expected, rtol=0.05)


def test_several_variables_each_have_their_unit():
    y = pd.DataFrame({"b": monthly(), "a": 100 * monthly()})
    selector = selector_of(n_folds=12).fit(y, fh=FH)
    intervals = selector.predict_interval()
    assert_allclose(intervals["a"], 100 * intervals["b"])
    assert selector.plot("forecast", series="a").get_ylim()[0] > 1000


def test_sktimes_pipelines_and_evaluate_see_the_intervals():
    selector = selector_of(FAR_APART, pool=False)
    assert not selector.get_tag("capability:pred_int:insample")
    cv, pinball = SingleWindowSplitter(FH), PinballLoss(alpha=LEVELS)
    model = LogTransformer() * selector
    table = evaluate(model, cv, monthly(), scoring=pinball, error_score="raise")
    assert 0 < table.iloc[0, 0] < 5


def test_what_cannot_be_trusted_is_refused_or_warned_of():
    with pytest.raises(ValueError, match="at least two folds"):
        selector_of(n_folds=1).fit(monthly())
    with pytest.warns(UserWarning, match="fewer than 20 folds"):
        selector = selector_of().fit(monthly())
    with pytest.raises(ValueError, match="Horizon 3 was not backtested"):
        selector.predict_quantiles(fh=[1, 3])
    ends_empty = pd.DataFrame({"whole": monthly(), "late": monthly().iloc[:-1]})
    with pytest.warns(UserWarning, match="last outcome is missing"):
        selector_of(NAIVE[:2]).fit(ends_empty).predict_interval(1)
    with pytest.raises(NotImplementedError, match="no covariance"):
        selector.predict_var(1, cov=True)
    with pytest.raises(NotImplementedError, match='Pass intervals="backtest"'):
        selector_of(FAR_APART, intervals=None).fit(monthly()).predict_interval(1)


@pytest.mark.parametrize("options", ORDERS, ids=str)
def test_a_fold_that_the_winner_fails_after_the_race_changes_no_verdict(options):
    y = pd.Series(np.random.default_rng(0).normal(size=90))
    raced = constants(0, 50, test_size=60, **options).fit(y, fh=1).scores_.index
    unraced = y.index.difference(raced)[-1]

    class FailsOnce(Constant):
        def _fit(self, y, X, fh):
            return super()._fit(y, X, fh) if len(y) != unraced else 1 / 0

    selector = constants(FailsOnce(), 50, test_size=60, intervals="backtest", **options)
    with pytest.warns(UserWarning, match="lack current errors.*ZeroDivision"):
        selector.fit(y, fh=1)
    assert selector.best_name_ == "c0"
    assert "rest on 59 errors" in " ".join(selector.result_.summary().split())


def test_the_plot_shows_the_backtest_that_was_scored_and_the_bands():
    y = make_panel([40, 40])
    selector = selector_of(return_data=True).fit(y, fh=FH)
    with pytest.raises(ValueError, match="such as 's0', 's1'"):
        selector.plot("forecast")
    ax = selector.plot("forecast", series="s1")
    past, *backtest, forecast = (line.get_ydata() for line in ax.lines)
    table = selector.backtest_.query("unique_id == 's1'")
    assert_allclose(np.concatenate(backtest), table[selector.best_name_])
    assert_allclose(forecast, selector.predict().loc["s1", "y"])
    assert past[-1] == y["y"].iloc[-1] and len(ax.collections) == 2
    plt.close("all")
