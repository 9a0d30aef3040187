"""Select on the log scale inside a pipeline, with a pipeline as a candidate."""

from sktime.datasets import load_airline
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.difference import Differencer

from sktime_ssre import SequentialForecastSelector

selector = SequentialForecastSelector(
    [
        ("last year", NaiveForecaster(sp=12)),
        (
            "last year, grown",
            Differencer(12) * NaiveForecaster("mean", window_length=3),
        ),
    ],
    scoring="absolute_error",
)
pipeline = (LogTransformer() * selector).fit(load_airline(), fh=[1, 2, 3])

print(pipeline.forecaster_.result_.summary())
print(pipeline.predict().round())
