"""Check the selector against sktime's evaluate, and judge evaluate's own tables."""

import numpy as np
from sktime.datasets import load_airline
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter

from sktime_ssre import SequentialForecastSelector, compare_evaluations

y, cv = load_airline(), ExpandingWindowSplitter(initial_window=96)
candidates = {"mean": NaiveForecaster("mean"), "drift": NaiveForecaster("drift")}
metric = MeanAbsoluteError()

selector = SequentialForecastSelector(
    list(candidates.items()), cv=cv, scoring=metric
).fit(y)
tables = {
    name: evaluate(
        forecaster, cv, y, scoring=metric, return_data=True, error_score="raise"
    )
    for name, forecaster in candidates.items()
}

theirs = tables["drift"]["test_MeanAbsoluteError"][: selector.n_steps_]
print("Same scores, fold by fold:", np.allclose(selector.scores_["drift"], theirs))
print(f"The selector needed {selector.n_steps_} of {cv.get_n_splits(y)} folds.\n")
print(compare_evaluations(tables).summary())
