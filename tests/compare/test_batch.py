import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_ssre import compare_forecasts, compare_scores
from tests.support import loop_calibrated, monthly

Y = monthly()
F = pd.DataFrame({"last": Y.shift(1), "season": Y.shift(4)})[30:]
TRAIN, TEST = Y[:30], Y[30:]
CLEAN = compare_forecasts(TEST, F, y_train=TRAIN)


@pytest.mark.parametrize(
    ("y", "forecasts"),
    [
        (TEST.to_frame(), dict(F.items())),
        (TEST.to_numpy(), F),
        (TEST, {name: list(values) for name, values in F.items()}),
        (TEST[::-1], F.sample(frac=1, random_state=0)),
        (TEST[::-1], {name: values.to_numpy()[::-1] for name, values in F.items()}),
        (TEST.astype(object), F.astype("Float64")),
    ],
)
def test_any_container_gives_the_same_result(y, forecasts):
    result = compare_forecasts(y, forecasts, y_train=TRAIN)
    pd.testing.assert_frame_equal(result.e_values, CLEAN.e_values)


def test_variables_are_matched_by_name():
    y = pd.DataFrame({"a": TEST, "b": -TEST})
    pair = {"right": y[["b", "a"]], "zero": 0 * y}
    assert (compare_forecasts(y, pair).scores["right"] == 0).all()


def test_the_callers_data_are_not_changed():
    y, f = (
        TEST.to_numpy(copy=True),
        {"a": TEST.to_numpy() * (1 + 1e-15), "b": TEST.to_numpy(copy=True)},
    )
    compare_forecasts(y, f)
    assert (y == TEST).all() and (f["b"] == TEST).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forecasts": F[["last"]]}, "at least two candidates"),
        ({"forecasts": F[["last", "last"]]}, "Duplicate candidate names"),
        ({"forecasts": F.to_numpy()}, "DataFrame or a dict"),
        (
            {"forecasts": F.shift(1, freq="M")},
            "'last' is not aligned.*no row for 2002-07",
        ),
        ({"forecasts": {"a": [1, 2], "b": [1, 2]}}, "'a' is not aligned.*length is 2"),
        ({"forecasts": F.mask(F["season"].iloc[-1] == F)}, "'last' is NaN.*2005-09"),
        ({"y": pd.concat([TEST, TEST[:1]])}, "duplicate dates, such as 2002-07"),
        ({"y": TEST.astype(str) + " kg"}, "must be numeric"),
        ({"y": TEST[:0]}, "at least one step"),
        ({"y": TEST * np.inf}, "must be finite"),
        ({"y": 0 * TEST, "scoring": "mape"}, "0 at 2002-07.*needs nonzero"),
        ({"y": -TEST, "scoring": "mean_poisson_deviance"}, "needs nonnegative"),
        (
            {"forecasts": -F, "scoring": "mean_gamma_deviance"},
            "'last'.*2002-07.*positive",
        ),
        ({"y_train": Y}, "only the observations before y"),
        ({"support": (0, 1)}, r"support is \(0, 1\)"),
        ({"support": (1, 0)}, "low < high"),
        ({"beta": 0.5}, "between 0 and 0.5"),
        ({"beta": (0.1, 0)}, "between 0 and 0.5"),
        ({"beta": (0.1, 0.2), "forecasts": F.assign(c=1)}, "pair of risks needs two"),
        ({"omega": 1}, "sets its own rates"),
        ({"omega": -1, "evidence": "score_ratio"}, "positive number"),
        ({"evidence": "bayes"}, "evidence must be one of"),
        ({"benchmark": "naive"}, "not a candidate's name"),
        ({"min_steps": 0}, "min_steps"),
        ({"horizon": 1.5}, "horizon"),
        ({"tolerance": 5}, "0.05 for 5%"),
        ({"weights": -1}, "nonnegative"),
        ({"weights": len}, "not a function"),
        (
            {
                "forecasts": pd.concat(
                    {0.9: pd.concat({"y": F}, axis=1)}, axis=1
                ).reorder_levels([2, 1, 0], axis=1)
            },
            "holds quantiles",
        ),
        ({"scoring": lambda y, p: np.nan}, "gives no value.*trial values"),
        ({"scoring": "crps"}, "'last' is not a distribution"),
        ({"scoring": "interval_score"}, "needs quantiles"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        compare_forecasts(**{"y": TEST, "forecasts": F, **changes})


def test_too_many_candidates_are_refused_before_any_work():
    with pytest.raises(ValueError, match="more than 1,000 candidates"):
        compare_forecasts(TEST, dict.fromkeys(range(1001), "never read"))


def test_scores_with_a_bound_equal_forecasts_with_that_stake():
    expected = compare_forecasts(TEST, F, scoring="absolute_error")
    bound = abs(F["last"] - F["season"])
    result = compare_scores(F.sub(TEST, axis=0).abs(), bound=bound)
    assert_allclose(result.e_values, expected.e_values)
    assert result.guarantee == "exact"


def test_scores_alone_take_their_scale_from_the_past():
    scores = F.sub(TEST, axis=0) ** 2
    D = (scores["last"] - scores["season"]).to_numpy()
    result = compare_scores(scores, stop_early=False, evidence="calibrated")
    assert_allclose(
        result.e_values["last"], loop_calibrated(D, abs(np.r_[0, D]), idle=20)
    )
    assert result.guarantee == "approximate"


@pytest.mark.parametrize(
    ("scores", "options", "message"),
    [
        ({"a": [1, np.inf], "b": [1, 2]}, {}, "'a' is inf at 1"),
        ({"a": [1, 5], "b": [1, 2]}, {"bound": 1}, "differ by 3 at 1"),
        ({"a": [1, -1], "b": [1, 2]}, {"tolerance": 0.1}, "nonnegative"),
        ({"a": [1], "b": [1]}, {"support": (0, 1)}, "pass `bound`"),
        ({"a": [1], "b": [1]}, {"alpha": 0.1}, "Unknown option 'alpha'"),
    ],
)
def test_bad_scores(scores, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        compare_scores(scores, **options)
