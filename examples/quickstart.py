"""Choose between two forecasters on the airline series, and use the winner."""

from sklearn.linear_model import LinearRegression
from sktime.datasets import load_airline
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster

from sktime_ssre import SequentialForecastSelector

seasonal = NaiveForecaster(sp=12)
regression = make_reduction(LinearRegression(), window_length=13)
selector = SequentialForecastSelector(
    [("seasonal", seasonal), ("regression", regression)], final_test=True
)
selector.fit(load_airline(), fh=1)

print(selector.result_.summary())
print(f"\nThe forecast of the winner, {selector.best_name_}:")
print(selector.predict(fh=[1, 2, 3]).round())
