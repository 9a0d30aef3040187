"""sktime's checks of an estimator, with a test for each so that cores share them."""

import pytest
from sktime.forecasting.trend import PolynomialTrendForecaster, TrendForecaster
from sktime.utils.estimator_checks import check_estimator, parametrize_with_checks

from sktime_ssre import (
    RecursiveScoreForecaster,
    SequentialForecastSelector,
    SequentialGridSearchCV,
)

ESTIMATORS = [
    SequentialForecastSelector,
    RecursiveScoreForecaster,
    SequentialGridSearchCV,
]
#: The checks that try every kind of horizon with every kind of index or request.
EXHAUSTIVE = {
    "test_predict_interval",
    "test_predict_quantiles",
    "test_predict_time_index",
    "test_predict_time_index_in_sample_full",
    "test_predict_time_index_with_X",
    "test_update_predict_predicted_index",
    "test_update_predict_single",
}
#: These take longest, so a selector meets them with candidates that are quick to fit
#: and to ask, in place of all its test instances.
LONGEST = {
    "test_predict_time_index",
    "test_predict_time_index_in_sample_full",
    "test_update_predict_predicted_index",
}
QUICK_INSTANCES = {
    SequentialForecastSelector: SequentialForecastSelector(
        [TrendForecaster(), PolynomialTrendForecaster(degree=0)],
        test_size=6,
        combine=True,
    ),
}


def every_check():
    _, pairs = parametrize_with_checks(ESTIMATORS).args
    for estimator, check in sorted(pairs, key=str):
        if check in EXHAUSTIVE and estimator is SequentialGridSearchCV:
            continue  # It forecasts and updates by the selector's own code.
        marks = pytest.mark.slow if check in EXHAUSTIVE else ()
        yield pytest.param(estimator, check, marks=marks)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("estimator", "check"), list(every_check()))
def test_sktimes_check_passes(estimator, check):
    if check in LONGEST:
        estimator = QUICK_INSTANCES.get(estimator, estimator)
    results = check_estimator(estimator, tests_to_run=check, verbose=False)
    assert results
    assert {case: error for case, error in results.items() if error != "PASSED"} == {}
