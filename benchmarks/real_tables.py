"""Leaderboards of a real hub and a real benchmark, beside plain pandas."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import arguments, heading, row
from sktime_ssre import compare_backtests, compare_scores

TRUTH_FILES = ("oracle-output.csv.gz", "target-hospital-admissions.csv.gz")


def read_hub(folder):
    """Return all the models' files in one table, as plain `read_csv` reads them."""
    return pd.concat(
        pd.read_csv(path).assign(model_id=path.name.removesuffix(".csv.gz"))
        for path in sorted(folder.glob("*.csv.gz"))
        if path.name not in TRUTH_FILES
    )


def wis_by_intervals(hub, observed):
    """Return each model's mean WIS, by the formula of Bracher and others (2021)."""
    rows = hub[hub["target"] == "wk inc flu hosp"]
    rows = rows.assign(
        location=rows["location"].astype(str).str.zfill(2),
        level=rows["output_type_id"].astype(float),
    )
    keys = ["model_id", "reference_date", "location", "target_end_date"]
    quantiles = rows.pivot(index=keys, columns="level", values="value")
    y = observed.reindex(quantiles.index.droplevel(keys[:2])).to_numpy()

    levels = list(quantiles.columns)
    n_intervals = len(levels) // 2
    total = 0.5 * np.abs(y - quantiles[0.5])
    for low, high in zip(levels[:n_intervals], levels[::-1], strict=False):
        lower, upper, alpha = quantiles[low], quantiles[high], 2 * low
        misses = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
        total += alpha / 2 * (upper - lower + 2 / alpha * misses)
    return (total / (n_intervals + 0.5)).groupby("model_id").mean()


def admissions_in(truth):
    """Return the admissions in either kind of truth file, by location and date."""
    if "oracle_value" not in truth:
        return truth.set_index(["location", "date"])["value"]
    counts = truth[truth["output_type"] == "quantile"]
    return counts.groupby(["location", "target_end_date"])["oracle_value"].first()


def flusight(folder):
    hub = read_hub(folder)
    for file_name in TRUTH_FILES:
        truth = pd.read_csv(folder / file_name)
        found = compare_backtests(hub, outcomes=truth, final_test=True).candidates
        expected = wis_by_intervals(hub, admissions_in(truth))
        np.testing.assert_allclose(found["mean_score"], expected, rtol=1e-9)
        heading(f"FluSight, `{file_name}`", "Coverage", "WIS here", "By intervals")
        for name, model in found.sort_values("rank").iterrows():
            scores = (f"{score:.2f}" for score in (model["mean_score"], expected[name]))
            row(name, f"{model['coverage']:.0%}", *scores)


def fev_bench(path):
    scores = pd.read_csv(path).pivot(
        index="task_name", columns="model_name", values="SQL"
    )
    heading("fev-bench", "Models", "Missing scores", "First", "Still in")
    for scale, given in {"SQL": scores, "log of SQL": np.log(scores)}.items():
        result = compare_scores(given, steps="series", final_test=True)
        np.testing.assert_allclose(result.candidates["mean_score"], given.mean())
        win_rates = result.pairwise()["win_rate"]
        gaps = [
            (given[name] - given[rival]).dropna() for name, rival in win_rates.index
        ]
        counted = [(gap < 0).mean() + (gap == 0).mean() / 2 for gap in gaps]
        np.testing.assert_allclose(win_rates, counted)
        n_models, n_missing = len(result.candidates), given.isna().sum().sum()
        row(scale, n_models, n_missing, result.best_name, len(result.confidence_set))


def main():
    folder = Path(arguments(__doc__, data="data").data)
    if not folder.is_dir():
        raise SystemExit("Pass the folder that holds the data as --data.")
    flusight(folder / "flusight")
    fev_bench(folder / "fev_bench_scores.csv")


if __name__ == "__main__":
    main()
