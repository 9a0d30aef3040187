import pytest
from sktime.utils.estimator_checks import check_estimator

import sktime_ssre


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        "SequentialForecastSelector",
        "RecursiveScoreForecaster",
        "SequentialGridSearchCV",
    ],
)
def test_sktimes_whole_suite_passes(name):
    results = check_estimator(getattr(sktime_ssre, name), verbose=False)
    assert len(results) > 300
    assert {case: error for case, error in results.items() if error != "PASSED"} == {}
