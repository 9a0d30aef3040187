"""Keep watch after the decision, on US inflation. Needs statsmodels."""

import pandas as pd
from sktime.forecasting.naive import NaiveForecaster
from statsmodels.datasets import macrodata

from sktime_ssre import SequentialForecastSelector

values = macrodata.load_pandas().data["infl"].to_numpy()
y = pd.Series(values, pd.period_range("1959Q1", periods=len(values), freq="Q"))

selector = SequentialForecastSelector(
    [
        ("mean of ten years", NaiveForecaster("mean", window_length=40)),
        ("last quarter", NaiveForecaster()),
    ],
    test_size=8,
    scoring="absolute_error",
    monitor=100,
).fit(y[:"1971"], fh=1)

for year in range(1972, 2010):
    selector.update(y[y.index.year == year])

print(selector.result_.summary())
for switch in selector.switches_.itertuples():
    print(f"{switch.time}: {switch.reason}")
