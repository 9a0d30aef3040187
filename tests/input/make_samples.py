"""Write tests/input/samples with statsforecast, Prophet and skforecast themselves."""

from pathlib import Path

import pandas as pd

from tests.support import monthly

SAMPLES = Path(__file__).parent / "samples"


def series():
    return {f"s{i}": monthly(i, 48).round(2).to_timestamp() for i in range(2)}


def long():
    return pd.concat(series(), names=["unique_id", "ds"]).reset_index()


def outputs():
    from prophet import Prophet, diagnostics
    from skforecast import model_selection, recursive
    from sklearn.linear_model import Ridge
    from statsforecast import StatsForecast, models

    fitter = StatsForecast([models.Naive(), models.SeasonalNaive(4)], "MS")
    yield (
        "statsforecast",
        fitter.cross_validation(df=long(), h=3, n_windows=12, level=[80, 95]),
    )
    for name, projection in [("prophet_linear", "linear"), ("prophet_flat", "flat")]:
        model = Prophet(projection, yearly_seasonality=False).fit(long()[:48])
        yield (
            name,
            diagnostics.cross_validation(model, "95 days", "60 days", "900 days"),
        )
    cv = model_selection.TimeSeriesFold(2, 30, gap=1)
    for lags in (1, 4):
        _, found = model_selection.backtesting_forecaster_multiseries(
            recursive.ForecasterRecursiveMultiSeries(Ridge(), lags),
            series(),
            cv,
            "mean_absolute_error",
            interval=[0.1, 0.5, 0.9],
            interval_method="bootstrapping",
        )
        yield f"skforecast_{lags}", found


if __name__ == "__main__":
    for name, table in outputs():
        table.to_csv(SAMPLES / f"{name}.csv", float_format="%.6g")
