"""Each source against the random walk. Pass the folder of the Bank's two files."""

import sys

import pandas as pd

from sktime_ssre import compare_backtests

made, known = (
    pd.read_parquet(f"{sys.argv[1]}/boe_fer_{name}.parquet").sort_values("date")
    for name in ("forecasts", "outturns")
)
keys, quarter = ["variable", "vintage_date"], pd.offsets.QuarterEnd()
known["y"] = 100 * known.groupby(keys)["value"].pct_change()  # within each vintage
first = known.sort_values("vintage_date").groupby(["variable", "date"])["y"].first()
before = known[keys].assign(date=known["date"] + quarter, before=known["value"])
made = made.merge(before, how="left").rename(columns={"forecast_horizon": "h"})
level = made.groupby(["source", *keys])["value"].shift().fillna(made["before"])
made["value"] = 100 * (made["value"] / level - 1)
roles = {"series": "variable", "time": "date", "model": "source", "horizon": "h"}
by = ["variable", "h"]
result = compare_backtests(made, outcomes=first, by=by, final_test=True, **roles)
table = result.pairwise().xs("baseline random walk model", level="rival")
print(table[["relative_score", "dm_p_value"]].unstack("name").round(2).to_string())
