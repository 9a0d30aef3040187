"""Sequential forecast selection with e-values, for sktime and scikit-learn."""

from sktime_ssre import planning
from sktime_ssre._comparison.batch import compare_forecasts, compare_scores
from sktime_ssre._comparison.evaluations import compare_evaluations
from sktime_ssre._comparison.result import SelectionResult
from sktime_ssre._comparison.stream import SequentialComparison
from sktime_ssre._forecasters.grid_search import SequentialGridSearchCV
from sktime_ssre._forecasters.recursive import RecursiveScoreForecaster
from sktime_ssre._forecasters.selector import SequentialForecastSelector
from sktime_ssre._scores.quantile import IntervalScore

__version__ = "0.1.0"

__all__ = [
    "IntervalScore",
    "RecursiveScoreForecaster",
    "SelectionResult",
    "SequentialComparison",
    "SequentialForecastSelector",
    "SequentialGridSearchCV",
    "compare_evaluations",
    "compare_forecasts",
    "compare_scores",
    "planning",
]
