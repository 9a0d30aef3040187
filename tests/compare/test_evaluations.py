import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics import forecasting as skt
from sktime.performance_metrics.forecasting import probabilistic as proba
from sktime.split import ExpandingWindowSplitter

from sktime_ssre import compare_evaluations, compare_scores
from tests.support import Constant, monthly, naive_selector

Y = monthly(n=50)
CV = ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=36, step_length=2)


def tables(scoring, cv=CV, **options):
    pairs = naive_selector().forecasters
    return {n: evaluate(f, cv, Y, scoring=scoring, **options) for n, f in pairs}


@pytest.mark.parametrize(
    "scoring",
    [
        skt.MeanSquaredError(),
        skt.MeanSquaredError(square_root=True),
        proba.PinballLoss(alpha=[0.2, 0.7]),
        proba.CRPS(),
    ],
)
def test_tables_with_data_give_the_selectors_result(scoring):
    result = compare_evaluations(tables(scoring, return_data=True))
    expected = naive_selector(cv=CV, scoring=scoring).fit(Y).result_
    pd.testing.assert_frame_equal(result.e_values, expected.e_values)
    assert result.guarantee == "measured"


def test_folds_that_an_early_verdict_leaves_are_counted_and_may_reverse_it():
    y = pd.Series(np.repeat([0.0, 1.0], [30, 40]))
    cv = ExpandingWindowSplitter(fh=1, initial_window=5)
    found = {
        name: evaluate(Constant(value), cv, y, return_data=True)
        for name, value in [("early", 0.0), ("late", 1.0)]
    }
    with pytest.warns(UserWarning, match="of the 65 steps were not used. They reverse"):
        assert compare_evaluations(found, scoring="mae").best_name == "early"


def test_tables_without_data_give_the_result_of_their_scores():
    found = tables([skt.MeanSquaredError(), skt.MeanAbsoluteError()])
    with pytest.raises(ValueError, match="Name one of them"):
        compare_evaluations(found)
    scores = {name: table["test_MeanAbsoluteError"] for name, table in found.items()}
    for scoring in (
        "absolute_error",
        skt.MeanAbsoluteError(),
        "test_MeanAbsoluteError",
    ):
        result = compare_evaluations(found, scoring=scoring, horizon=2, bound=20)
        assert_allclose(
            result.e_values, compare_scores(scores, horizon=2, bound=20).e_values
        )
    assert list(result.scores.index) == list(found["last"]["cutoff"])


def test_settings_that_the_tables_do_not_record_are_not_guessed():
    found = tables(skt.MeanLinexError(a=0.1), return_data=True)
    with pytest.raises(ValueError, match="Pass the metric as `scoring`"):
        compare_evaluations(found)
    result = compare_evaluations(found, scoring=skt.MeanLinexError(a=0.1))
    assert_allclose(result.scores["last"], found["last"]["test_MeanLinexError"])


def test_bad_tables():
    found = tables(skt.MeanAbsoluteError())
    with pytest.raises(ValueError, match="cutoffs differ"):
        compare_evaluations({**found, "short": found["last"][1:]})
    failed = found["last"].assign(
        cutoff=pd.NaT
    )  # evaluate may have copied a score here
    with pytest.raises(ValueError, match="'broken' failed in fold 0"):
        compare_evaluations({**found, "broken": failed})
    with pytest.raises(TypeError, match="not a table from"):
        compare_evaluations({"a": Y, "b": Y})
    with pytest.raises(ValueError, match="not a proper score"):
        compare_evaluations(tables(proba.EmpiricalCoverage()))


def test_a_metric_for_which_higher_is_better():
    def skill(y_true, y_pred):
        return -abs(np.asarray(y_true) - np.asarray(y_pred)).mean()

    scorer = skt.make_forecasting_scorer(skill, "skill", greater_is_better=True)
    for return_data in (False, True):
        found = tables(scorer, return_data=return_data)
        assert compare_evaluations(found, scoring=scorer).best_name == "season"
        with pytest.warns(UserWarning, match="whether lower values of skill"):
            compare_evaluations(found)
