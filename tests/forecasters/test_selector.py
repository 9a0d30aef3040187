import numpy as np
import pandas as pd
import pytest
import sklearn.base
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sktime.exceptions import FitFailedWarning
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.compose import ForecastingPipeline, make_reduction
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.theta import ThetaForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.difference import Differencer
from sktime.transformations.impute import Imputer

from sktime_ssre import SequentialForecastSelector, compare_forecasts
from tests.support import Constant, constants, exogenous, monthly, naive_selector, noise

Y = monthly()
X = exogenous(monthly(n=80))
BAD = Constant(-1000.0)


def only(forecaster, **options):
    """A selector that `forecaster` is sure to win."""
    return SequentialForecastSelector(
        [("it", forecaster), ("bad", BAD)], test_size=4, **options
    )


@pytest.mark.parametrize("h", [1, 3])
def test_it_equals_compare_forecasts(h):
    selector = naive_selector().fit(Y, fh=[h])
    forecasts = pd.DataFrame({"last": Y.shift(h), "season": Y.shift(4)})[35 + h :]
    expected = compare_forecasts(Y[35 + h :], forecasts, y_train=Y[: 35 + h], horizon=h)
    pd.testing.assert_frame_equal(selector.e_values_, expected.e_values)
    assert selector.best_score_ == pytest.approx(expected.scores["season"].mean())
    assert (selector.best_name_, selector.best_index_) == ("season", 1)


def test_a_decision_is_dated_by_its_last_outcome():
    selector = constants(0.0, 5.0).fit(noise(), fh=[1, 2, 3])
    assert selector.result_.decided_at == selector.scores_.index[-1] + 2
    assert selector.result_.guarantee == "measured"
    apart = constants(0.0, 5.0, cv=ExpandingWindowSplitter([1, 2, 3], 30, 3)).fit(
        noise()
    )
    assert apart.result_.guarantee == "measured"
    assert (
        apart.set_params(evidence="calibrated").fit(noise()).result_.guarantee
        == "exact"
    )


def test_every_forecast_is_the_winners():
    pair = [NaiveForecaster("mean"), ThetaForecaster(sp=4)]
    selector = SequentialForecastSelector(pair, test_size=5).fit(Y, fh=[1, 2])
    winner = ThetaForecaster(sp=4).fit(Y, fh=[1, 2])
    pd.testing.assert_series_equal(selector.predict(), winner.predict())
    for method in ("predict_quantiles", "predict_interval", "predict_var"):
        pd.testing.assert_frame_equal(
            getattr(selector, method)(), getattr(winner, method)()
        )
    assert_allclose(selector.predict_proba().var(), winner.predict_proba().var())
    assert_allclose(
        selector.predict([-1, 0, 2]), winner.predict([-1, 0, 1, 2]).iloc[[0, 1, 3]]
    )


def test_an_absolute_horizon():
    fh = ForecastingHorizon(
        pd.PeriodIndex(["2006-02", "2006-03"], freq="M"), is_relative=False
    )
    absolute, relative = (
        naive_selector().fit(Y, fh=fh),
        naive_selector().fit(Y, fh=[2, 3]),
    )
    assert absolute.e_values_.equals(relative.e_values_)
    assert absolute.predict().equals(relative.predict())


def test_several_variables_share_one_winner():
    y = pd.DataFrame({"b": monthly(0), "a": 3 * monthly(1)})
    for scoring in ("squared_error", "crps", "interval_score"):
        options = {"scoring": scoring, "stop_early": False, "test_size": 6}
        selector = naive_selector(**options).fit(y, fh=[1, 2])
        alone = [naive_selector(**options).fit(y[name], fh=[1, 2]) for name in y]
        assert_allclose(selector.scores_, (alone[0].scores_ + alone[1].scores_) / 2)
    assert_allclose(selector.predict()["a"], alone[1].predict())
    assert_allclose(
        selector.predict_proba().var()["a"], alone[1].predict_var().squeeze()
    )


@pytest.mark.parametrize("strategy", ["recursive", "direct"])
def test_a_gapped_horizon_behind_a_differencer(strategy):
    """sktime issue 3444."""
    pipeline = Differencer() * make_reduction(LinearRegression(), strategy, 4)
    selector = only(pipeline).fit(Y, fh=[3])
    expected = [
        pipeline.clone().fit(Y[:n], fh=[1, 2, 3]).predict().iloc[-1] for n in (68, 72)
    ]
    assert selector.scores_["it"].iloc[0] == pytest.approx(
        (Y.iloc[70] - expected[0]) ** 2
    )
    assert selector.predict().to_dict() == {Y.index[-1] + 3: pytest.approx(expected[1])}


@pytest.mark.parametrize(
    "forecaster",
    [make_reduction(LinearRegression()), SARIMAX()],
    ids=["reduction", "sarimax"],
)
def test_a_long_X_is_read_from_the_right_rows(forecaster):
    """sktime issues 5894, 3830 and 8096."""
    y = Y + 5 * X["u"][:72]
    selector = only(forecaster).fit(y, X, fh=[1, 2])
    fresh = forecaster.clone().fit(y, X[:72], fh=[1, 2])
    assert_allclose(selector.predict(X=X[::-1]), fresh.predict(X=X[72:74]))
    assert_allclose(selector.predict([2], X=X), fresh.predict(X=X[72:74])[1:])
    with pytest.raises(ValueError, match="X has no row for 2006-02"):
        selector.predict([1, 2], X=X[72:73])


@pytest.mark.parametrize("strategy", ["refit", "no-update_params"])
@pytest.mark.parametrize(
    "inner",
    [NaiveForecaster(), make_reduction(LinearRegression(), "recursive", 2)],
    ids=["naive", "with X"],
)
def test_a_horizon_shorter_than_a_differencers_lag_keeps_the_level(inner, strategy):
    pipeline = Differencer(4) * inner
    selector = only(pipeline, strategy=strategy).fit(Y, X, fh=1)
    first, last = (
        Y.iloc[n - 4]
        + inner.clone()
        .fit(Y[:n].diff(4).fillna(0), X[:n])
        .predict(1, X[n : n + 1])
        .iloc[0]
        for n in (68, 72)
    )
    assert selector.scores_["it"].iloc[0] == pytest.approx((Y.iloc[68] - first) ** 2)
    assert selector.predict(X=X[72:73]).tolist() == pytest.approx([last])
    assert selector.cv_results_["n_fits"][0] == (4 if strategy == "refit" else 1)


def test_inside_a_target_pipeline():
    pipeline = (
        (LogTransformer() * naive_selector()).fit(Y[:60], fh=[1, 2]).update(Y[60:])
    )
    assert_allclose(pipeline.predict(), Y[-4:-2])
    assert pipeline.forecaster_.best_name_ == "season"


def test_inside_an_exogenous_pipeline_around_regressors():
    regressors = [LinearRegression(), RandomForestRegressor(3, random_state=0)]
    selector = SequentialForecastSelector(
        [make_reduction(r, window_length=4) for r in regressors], test_size=6
    )
    holed = X.mask(X > 1.5)
    steps = [Imputer("constant", value=0), selector]
    pipeline = ForecastingPipeline(steps).fit(Y, holed[:72], fh=1)
    expected = selector.clone().fit(Y, holed.fillna(0), fh=1).predict(X=holed.fillna(0))
    assert_allclose(pipeline.predict(X=holed[72:73]), expected)


def test_under_a_grid_search():
    grid = {"beta": [0.05, 0.2], "season__sp": [3, 4]}
    cv = ExpandingWindowSplitter(fh=1, initial_window=68)
    search = ForecastingGridSearchCV(
        naive_selector(), cv, grid, backend=None, error_score="raise"
    )
    assert search.fit(Y).best_params_["season__sp"] == 4


@pytest.mark.parametrize("strategy", ["refit", "update", "no-update_params"])
def test_under_evaluate(strategy):
    cv = ExpandingWindowSplitter(fh=1, initial_window=67)
    forecaster = ThetaForecaster(sp=4)
    found = evaluate(only(forecaster), cv, Y, strategy=strategy, error_score="raise")
    assert_allclose(found.iloc[:, 0], evaluate(forecaster, cv, Y).iloc[:, 0])


def test_parameters_and_tags():
    selector = SequentialForecastSelector([NaiveForecaster(), NaiveForecaster(sp=4)])
    assert selector.get_params()["NaiveForecaster_2__sp"] == 4
    assert selector.get_tag("capability:pred_int")
    selector.set_params(NaiveForecaster_1=make_reduction(LinearRegression(), "direct"))
    assert selector.get_tag("requires-fh-in-fit")
    assert not selector.get_tag("capability:pred_int")
    copy = sklearn.base.clone(selector.fit(Y, fh=1))
    assert not copy.is_fitted
    assert copy.fit(Y, fh=1).e_values_.equals(selector.e_values_)


def test_the_callers_objects_are_not_changed():
    y = Y.to_timestamp()[::-1].astype("float32")
    before, pipeline = y.copy(), Differencer() * NaiveForecaster("mean")
    only(pipeline).fit(y, fh=1).update(y[:3]).predict()
    pd.testing.assert_series_equal(y, before)
    assert not pipeline.is_fitted and not pipeline.forecaster_.is_fitted


def test_weights_as_a_series_or_a_function_of_the_past():
    after_a_rise = (Y.diff().shift(1) > 0).astype(float)

    def rose(past, time):
        assert past.index[-1] + 1 == time
        return past.iloc[-1] > past.iloc[-2]

    forecasts = pd.DataFrame({"last": Y.shift(1), "season": Y.shift(4)})[36:]
    expected = compare_forecasts(
        Y[36:], forecasts, y_train=Y[:36], weights=after_a_rise
    )
    for weights in (after_a_rise, rose):
        assert_allclose(
            naive_selector(weights=weights).fit(Y).e_values_, expected.e_values
        )


def test_automatic_omega_uses_data_before_the_test_window_only():
    selector = naive_selector(evidence="rank_average", omega="auto")
    omega = selector.fit(Y).result_.omega
    assert (selector.best_name_, selector.decided_) == ("season", True)
    assert (
        selector.fit(
            pd.concat([Y[:36], Y[36:] + noise()[:36].values / 9])
        ).result_.omega
        == omega
    )
    assert_allclose(selector.fit(10 * Y).result_.omega, np.divide(omega, 100))


def test_verbose_shows_progress(capsys):
    naive_selector(verbose=1, stop_early=False).fit(Y)
    assert "36/36" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("selector", "message"),
    [
        (SequentialForecastSelector([NaiveForecaster()]), "at least two"),
        (SequentialForecastSelector(NaiveForecaster()), "must be a list"),
        (SequentialForecastSelector([("a", BAD), ("a", BAD)]), "Duplicate.*'a'"),
        (SequentialForecastSelector([("beta", BAD), BAD]), "'beta' cannot name"),
        (SequentialForecastSelector([BAD, LinearRegression()]), "make_reduction"),
        (naive_selector(beta=0.7), "beta must be"),
        (naive_selector(test_size=71), "too short"),
        (naive_selector(test_size=1.5), "test_size must be"),
        (naive_selector(cv=1), "sktime splitter"),
        (naive_selector(cv=ExpandingWindowSplitter(initial_window=99)), "too short"),
        (naive_selector(strategy="online"), "strategy must be"),
        (naive_selector(refit_every=0), "refit_every"),
        (naive_selector(monitor=True), "monitor is"),
        (naive_selector(error_score="ignore"), "error_score must"),
        (naive_selector(backend="spark"), "backend must"),
        (naive_selector(weights=Y[:40]), "no value for 2003-05"),
        (naive_selector(scoring="log_score", tolerance=0.1), "can be negative"),
        (
            constants(0.0, Constant(0.1, 40)),
            "'c1' failed to forecast 2003-05.*out of order",
        ),
        (
            constants(0.0, Constant(0.1, 40, "nan")),
            "'c1' failed to forecast 2003-05.*NaN",
        ),
        (constants(Constant(60.0, 72), 0.0), "'c0' failed when fitted on all of y"),
    ],
)
def test_bad_input(selector, message):
    with pytest.raises((ValueError, TypeError), match=message):
        selector.fit(Y)


def test_a_candidate_without_the_needed_forecast_is_named_before_any_fit():
    Constant.fits.clear()
    with pytest.raises(ValueError, match="'Constant', 'TrendForecaster' cannot give"):
        SequentialForecastSelector([BAD, TrendForecaster()], scoring="crps").fit(Y)
    assert not Constant.fits


@pytest.mark.parametrize("how", ["raise", "nan"])
@pytest.mark.parametrize("stop_early", [True, False])
def test_a_failing_candidate_is_withdrawn_and_no_score_is_copied(how, stop_early):
    """sktime issue 5556."""
    options = {"error_score": np.nan, "stop_early": stop_early}
    selector = constants(Constant(0.0, 53, how), 0.1, 4.0, **options)
    with pytest.warns(FitFailedWarning, match="'c0' is withdrawn.*2020-02-23"):
        selector.fit(noise())
    table = selector.cv_results_
    assert table["status"].tolist() == ["failed", "in set", "dropped"]
    assert "2020-02-23" in table["error"][0] and np.isnan(table["mean_score"][0])
    assert selector.scores_["c0"].count() == 3
    assert (selector.best_name_, selector.decided_) == ("c1", True)


@pytest.mark.parametrize("fails_from", [53, 100])
def test_outlasting_a_failed_rival_is_no_decision(fails_from):
    selector = constants(Constant(0.0, fails_from), 3.0, error_score=np.nan)
    with pytest.warns(FitFailedWarning):
        selector.fit(noise(), fh=1)
    assert (selector.best_name_, selector.decided_) == ("c1", False)
    assert selector.predict().iloc[0] == 3
    assert "rival failed" in selector.result_.summary()


def test_every_candidate_failing_is_an_error():
    with pytest.raises(ValueError, match="Every candidate failed"):
        constants(Constant(0.0, 1), Constant(1.0, 1), error_score=0).fit(Y)


def test_whoever_lost_to_a_candidate_that_then_fails_is_not_ruled_out():
    selector = constants(Constant(0.0, 100), 2.0, 4.0, error_score=np.nan)
    with pytest.warns(FitFailedWarning, match="when fitted on all of y"):
        selector.fit(noise())
    assert (selector.best_name_, selector.decided_) == ("c1", False)
    assert selector.confidence_set_ == ["c1", "c2"]


def test_names_stay_text_in_the_estimators_html():
    html = SequentialForecastSelector([("<marquee>", BAD), ("b", BAD)])._repr_html_()
    assert "<marquee>" not in html and "&lt;marquee&gt;" in html
