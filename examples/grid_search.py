"""Tune a smoother, and stop fitting the settings that have lost. Needs statsmodels."""

from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.split import ExpandingWindowSplitter
from statsmodels.datasets import co2

from sktime_ssre import SequentialGridSearchCV

y = co2.load_pandas().data["co2"].interpolate().to_period("W-SAT")
cv = ExpandingWindowSplitter(initial_window=len(y) - 500)
search = SequentialGridSearchCV(
    ExponentialSmoothing(initialization_method="heuristic", optimized=False),
    cv,
    {"smoothing_level": [0.1, 0.3, 0.5, 0.7, 0.9, 1.0]},
    scoring="absolute_error",
    tolerance=0.05,
    backend=None,
).fit(y)

print(search.result_.summary())
print(
    f"\n{search.cv_results_['n_fits'].sum()} fits instead of {6 * cv.get_n_splits(y)}"
)
