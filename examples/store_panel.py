"""From a retailer's raw tables to next week's forecast and order. Needs lightgbm."""

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingGreedySplitter
from sktime.transformations.func_transform import FunctionTransformer

from sktime_ssre import SequentialForecastSelector


def raw_tables():
    """Return simulated sales, the promotion plan, the stores and the holidays."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=217)
    stores = pd.DataFrame({"store": range(12), "area": rng.uniform(1, 3, 12)})
    stores["format"] = rng.choice(["mall", "street"], 12)
    holidays = pd.DataFrame({"date": days, "holiday": days.day == 1})
    plan = stores[["store"]].merge(holidays[["date"]], how="cross")
    plan["promotion"] = rng.random(len(plan)) < 0.15
    plan["display"] = pd.Categorical(rng.choice(["none", "aisle", "front"], len(plan)))
    rows = plan.merge(stores).merge(holidays)
    rate = (
        8 * rows["area"] * (1 + rows["promotion"] + 0.4 * (rows["display"] == "front"))
    )
    rate *= np.where(rows["holiday"], 0.1, 1 + 0.5 * (rows["date"].dt.dayofweek == 5))
    sales = rows[["store", "date"]].assign(sales=rng.poisson(rate))
    return sales[sales["date"] < days[-7]], plan, stores, holidays


if __name__ == "__main__":
    sales, plan, stores, holidays = raw_tables()
    y = sales.set_index(["store", "date"])
    X = plan.merge(stores).merge(holidays).set_index(["store", "date"])

    trees = LGBMRegressor(n_estimators=60, n_jobs=1, verbose=-1)
    at_least_zero = FunctionTransformer(np.clip, kw_args={"a_min": 0, "a_max": None})
    model = make_reduction(trees, window_length=7, pooling="global") * at_least_zero
    selector = SequentialForecastSelector(
        [("LightGBM", model), ("last week", NaiveForecaster(sp=7))],
        cv=ExpandingGreedySplitter(test_size=7, folds=6),
        scoring="mae",
        pool=True,
        final_test=True,
        support=(0, np.inf),
        intervals="backtest",
    ).fit(y, X, fh=range(1, 8))
    print(selector.result_.summary())

    # The stores' area and format are attributes, so they need not be passed again.
    next_week = X[["promotion", "display", "holiday"]]
    week = selector.predict(X=next_week).round(1)
    # Stock that lasts the day on 95% of days. These do not add up to a week's.
    quantile = selector.predict_quantiles(X=next_week, alpha=0.95)
    week["order at 95%"] = np.ceil(quantile.iloc[:, 0]).astype(int)
    print(week.loc[0])
