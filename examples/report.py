"""A report to hand in: four metrics side by side, and forecasts against outcomes."""

import matplotlib.pyplot as plt
from sktime.datasets import load_airline
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.performance_metrics.forecasting import MeanBias
from sktime.performance_metrics.forecasting.probabilistic import EmpiricalCoverage
from sktime.split import ExpandingGreedySplitter

from sktime_ssre import SequentialForecastSelector

y = load_airline()
metrics = {
    "MASE": "mase",  # the first is raced, and the others are only reported
    "WAPE": "wape",
    "bias": MeanBias(),
    "in 80% interval": EmpiricalCoverage(coverage=0.8),
}
selector = SequentialForecastSelector(
    [
        ("Theta", ThetaForecaster(sp=12)),
        ("Same month last year", NaiveForecaster(sp=12)),
        ("Last month", NaiveForecaster()),
    ],
    cv=ExpandingGreedySplitter(test_size=6, folds=10),
    scoring=metrics,
    final_test=True,
    stop_early=False,  # so that all figures cover the same months
    return_data=True,
).fit(y)
print(selector.result_.summary())

winner = selector.best_name_
ranked = selector.result_.candidates.sort_values("rank")
formats = dict(zip(metrics, ["{:.2f}", "{:.1%}", "{:+.1f}", "{:.0%}"], strict=True))
leaderboard = ranked[list(metrics)].apply(lambda c: c.map(formats[c.name].format))
still_in = "the best" if selector.decided_ else "may be the best"
leaderboard["verdict"] = ranked["status"].map({"in set": still_in, "dropped": "worse"})

figure, (top, bottom) = plt.subplots(
    2, figsize=(8.5, 5.5), height_ratios=[1, 4], layout="constrained"
)
figure.suptitle(f"Airline passengers, up to six months ahead: use {winner}")
top.axis("off")
cells = leaderboard.reset_index(names="method")
table = top.table(cells.to_numpy(), colLabels=cells.columns, bbox=(0, 0, 1, 1))
table.auto_set_column_width(range(cells.shape[1]))

backtest = selector.backtest_
months = backtest["ds"].dt.to_timestamp()
low, high = backtest[f"{winner}-lo-80"], backtest[f"{winner}-hi-80"]
bottom.plot(months, backtest["y"], color="black", label="actual")
bottom.plot(months, backtest[winner], label=f"{winner}'s forecast")
bottom.fill_between(months, low, high, alpha=0.25, linewidth=0, label="80% interval")
bottom.set_ylabel("thousands of passengers")
bottom.legend(frameon=False)
