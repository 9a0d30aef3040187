"""Judge whole distributions and intervals. Needs skpro and statsmodels."""

from sktime.datasets import load_lynx
from sktime.forecasting.arima import StatsModelsARIMA
from sktime.forecasting.naive import NaiveForecaster

from sktime_ssre import IntervalScore, SequentialForecastSelector

y = load_lynx() ** 0.5
candidates = [("mean", NaiveForecaster("mean")), ("AR(2)", StatsModelsARIMA((2, 0, 0)))]

for scoring in ["crps", "log_score", IntervalScore(0.8)]:
    selector = SequentialForecastSelector(candidates, scoring=scoring, refit_every=10)
    print(scoring, selector.fit(y, fh=1).result_, sep=": ")
print(selector.predict_interval(coverage=0.8).round(1))
