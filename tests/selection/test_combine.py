"""Forecasting with the weighted mean of the confidence set."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.boxcox import LogTransformer

from sktime_ssre import SequentialForecastSelector, SequentialGridSearchCV
from tests.support import Constant, constants, exogenous, make_panel, monthly, noise

Y, FH = monthly(), [1, 2, 4]
FIELD = {
    "last": NaiveForecaster(),
    "mean": NaiveForecaster("mean", window_length=5),
    "drift": NaiveForecaster("drift"),
}


def combining(field=FIELD, **options):
    options = {"test_size": 8, "combine": True, **options}
    return SequentialForecastSelector(list(field.items()), **options)


def by_hand(weights, y, method, **options):
    fresh = {name: FIELD[name].clone().fit(y, fh=FH) for name in weights.index}
    return sum(
        w * getattr(fresh[name], method)(**options) for name, w in weights.items()
    )


@pytest.mark.parametrize(
    ("scoring", "size"),
    [
        ("mae", lambda m: m),
        ("crps", lambda m: m),
        ("mse", np.sqrt),
        ("log_score", np.exp),
    ],
    ids=["mae", "crps", "mse", "log"],
)
def test_weights_fall_with_the_eighth_power_of_the_error(scoring, size):
    selector = combining(scoring=scoring).fit(Y, fh=FH)
    expected = size(selector.scores_.mean()) ** -8
    assert_allclose(selector.combination_[list(FIELD)], expected / expected.sum())
    assert selector.combination_.idxmax() == selector.best_name_


def test_every_kind_of_forecast_is_the_weighted_mean_and_they_agree():
    selector = combining().fit(Y[:70], fh=FH).update(Y[70:])
    weights = selector.combination_
    assert weights.min() > 0.05 and weights.sum() == pytest.approx(1)
    pd.testing.assert_series_equal(selector.predict(), by_hand(weights, Y, "predict"))
    for method, options in [
        ("predict_quantiles", {"alpha": [0.1, 0.7]}),
        ("predict_interval", {}),
    ]:
        expected = by_hand(weights, Y, method, **options)
        pd.testing.assert_frame_equal(getattr(selector, method)(**options), expected)
    law = selector.predict_proba()
    assert_allclose(
        law.quantile([0.1, 0.7]), selector.predict_quantiles(alpha=[0.1, 0.7])
    )
    assert_allclose(law.var(), selector.predict_var())
    alone = FIELD[selector.best_name_].clone().fit(Y).predict(FH)
    assert selector.best_forecaster_.predict(FH).equals(alone)
    assert pickle.loads(pickle.dumps(selector)).predict().equals(selector.predict())


def test_a_variance_that_would_disagree_with_the_quantiles_is_refused():
    selector = combining({**FIELD, "log": LogTransformer() * NaiveForecaster()}).fit(
        Y, fh=FH
    )
    assert selector.predict_interval().notna().all().all()
    for method in (selector.predict_var, selector.predict_proba):
        with pytest.raises(
            NotImplementedError, match=r"not all normal.*predict_quantiles"
        ):
            method()
    with pytest.raises(NotImplementedError, match="no covariance"):
        combining().fit(Y, fh=FH).predict_var(cov=True)


def test_only_the_confidence_set_takes_part():
    y = noise(n=120)
    selector = constants(0.1, -0.1, 5.0, combine=True).fit(y, fh=1)
    assert list(selector.combination_.index) == selector.confidence_set_ == ["c0", "c1"]
    assert selector.predict().iloc[0] == pytest.approx(
        selector.combination_ @ [0.1, -0.1]
    )
    selector.update(noise(n=300)[120:] + 1)
    assert selector.combination_.to_dict() == {"c0": 1}
    assert selector.predict().iloc[0] == 0.1


def test_a_perfect_forecast_takes_all_and_a_failed_one_nothing():
    y = noise(n=12) * 0
    assert constants(0, 1, 0, test_size=2, combine=True).fit(
        y
    ).combination_.tolist() == [0.5, 0, 0.5]
    selector = constants(
        1, Constant(-1, 12), 1.1, test_size=2, combine=True, error_score=np.nan
    )
    with pytest.warns(Warning, match="'c1' is withdrawn"):
        assert list(selector.fit(y, fh=1).combination_.index) == ["c0", "c2"]
    assert 1 < selector.predict().iloc[0] < 1.1


def test_a_negative_score_gives_no_weights():
    with pytest.raises(ValueError, match="never negative"):
        constants(
            0, 1, scoring=lambda y, f: abs(y - f) - 9, test_size=2, combine=True
        ).fit(noise())


@pytest.mark.parametrize("pool", [False, True])
def test_panels(pool):
    y = make_panel([40, 40])
    selector = combining(pool=pool).fit(y, fh=FH)
    for key in ("s0", "s1"):
        weights = selector.combination_ if pool else selector.combination_.loc[key]
        assert_allclose(
            selector.predict().loc[key], by_hand(weights, y.loc[key], "predict")
        )
        sd = sum(
            w * by_hand(pd.Series({n: 1}), y.loc[key], "predict_var") ** 0.5
            for n, w in weights.items()
        )
        assert_allclose(selector.predict_proba().var().loc[key], sd**2)


def test_several_variables_and_exogenous_data():
    y, X = pd.DataFrame({"v": Y, "u": monthly(1)})[:70], exogenous(Y)
    field = {
        "last": FIELD["last"],
        "ols": make_reduction(LinearRegression(), window_length=2),
    }
    selector = combining(field, test_size=2).fit(y, X, fh=1)
    each = [f.clone().fit(y, X[:70]).predict(1, X[70:71]) for f in field.values()]
    expected = sum(w * f for w, f in zip(selector.combination_, each, strict=True))
    assert_allclose(selector.predict(X=X), expected[["v", "u"]])


def test_the_grid_search_combines_too():
    grid = {"strategy": ["last", "drift"]}
    search = SequentialGridSearchCV(
        NaiveForecaster(), None, grid, backend=None, test_size=5, combine=True
    ).fit(Y, fh=FH)
    weights = search.combination_.set_axis(grid["strategy"])
    assert_allclose(search.predict(), by_hand(weights, Y, "predict"))


def test_the_summary_points_to_it_or_gives_the_weights():
    plain, combined = (combining(combine=c).fit(Y, fh=1) for c in (False, True))
    assert "combine=True" in plain.result_.summary()
    assert not hasattr(plain, "combination_")
    words = " ".join(combined.result_.summary().split())
    assert f"weighted mean of '{combined.best_name_}' (" in words


def test_a_candidate_may_still_be_called_combine():
    selector = SequentialForecastSelector(
        [("combine", Constant(60)), ("b", Constant(0))]
    )
    selector.set_params(combine__value=65).set_params(combine=Constant(66))
    assert selector.clone().fit(Y, fh=1).predict().iloc[0] == 66
