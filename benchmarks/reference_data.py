"""Published comparisons, repeated on their authors' data. See docs/benchmarks.md."""

from pathlib import Path

import numpy as np
import pandas as pd
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss

from benchmarks.common import arguments, heading, row
from sktime_ssre import compare_forecasts


def baseball(folder):
    games = pd.read_csv(folder / "mlb_2010_2019.csv")
    pair = games[["fivethirtyeight", "vegas"]]
    result = compare_forecasts(games["y"], pair, support=(0, 1), stop_early=False)
    last = result.interval("fivethirtyeight", "vegas", coverage=0.95).iloc[-1]
    heading("Baseball, Brier score", "Here", "comparecast 1.0.0")
    row(
        "final e-value against fivethirtyeight",
        f"{result.e_values.iloc[-1, 0]:.2g}",
        "2,979",
    )
    row(
        "final 95% interval",
        f"({last['lower']:.6f}, {last['upper']:.6f})",
        "(0.000615, 0.002652)",
    )


def covid(folder):
    table = pd.read_csv(folder / "covid_us_deaths_quantiles.csv", index_col=0)
    published = pd.read_csv(folder / "covid_published_weeks_in_set.csv", index_col=0)
    heading("COVID-19 quantile", "Weeks in the set", *published.columns)
    for level, theirs in published.iterrows():
        rows = table[np.isclose(table["quantile"], level)]
        result = compare_forecasts(
            np.log(rows["y"]),
            np.log(1e-6 + rows[published.columns]),
            scoring=PinballLoss(alpha=level),
            beta=1 / 11,  # a boundary of 10, for a 90% set
            simultaneous=True,
        )
        row(level, "here", *result.candidates["n_steps"])
        row(level, "published", *theirs)


def electricity(folder):
    table = pd.read_csv(folder / "epf_np_hourly.csv", index_col=0)
    days = {name: values.to_numpy().reshape(-1, 24) for name, values in table.items()}
    heading(
        "Electricity, against DNN Ensemble",
        "Mean absolute errors",
        "Peak e-value",
        "Dropped on day",
    )
    for rival in ("LEAR Ensemble", "LEAR 56"):
        pair = {name: days[name] for name in (rival, "DNN Ensemble")}
        early, whole = (
            compare_forecasts(
                days["Real price"], pair, scoring="absolute_error", stop_early=stop
            )
            for stop in (True, False)
        )
        errors = " and ".join(f"{error:.3f}" for error in whole.scores.mean())
        row(
            rival,
            errors,
            f"{whole.e_values[rival].max():.3g}",
            early.n_steps if early.decided else "undecided",
        )


def main():
    folder = Path(arguments(__doc__, data="data").data)
    if not folder.is_dir():
        raise SystemExit("Pass the folder that holds the CSV files as --data.")
    for comparison in (baseball, covid, electricity):
        comparison(folder)


if __name__ == "__main__":
    main()
