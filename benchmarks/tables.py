"""Long tables: many groups at once, beside a loop and utilsforecast; and scaling."""

from functools import partial

import numpy as np
import pandas as pd
from utilsforecast.evaluation import evaluate
from utilsforecast.losses import mae

from benchmarks.common import arguments, heading, peak_megabytes, row, timed
from sktime_ssre import compare_backtests, compare_forecasts

MODELS, ROWS = list("abcd"), 36


def backtests(n_series):
    """Return one-step forecasts of monthly series, in statsforecast's layout."""
    rng, months = (
        np.random.default_rng(0),
        pd.date_range("2020-01", periods=37, freq="MS"),
    )
    y = rng.normal(size=n_series * ROWS)
    keys = {
        "unique_id": pd.Index([f"s{i}" for i in range(n_series)]).repeat(ROWS),
        "ds": np.tile(months[1:], n_series),
        "cutoff": np.tile(months[:-1], n_series),
    }
    spreads = rng.lognormal(size=(len(MODELS), n_series)).repeat(ROWS, axis=1)
    forecasts = y + spreads * rng.normal(size=spreads.shape)
    return pd.DataFrame(keys | {"y": y} | dict(zip(MODELS, forecasts, strict=True)))


def by_series(table):
    return compare_backtests(table, by="unique_id", scoring="mae").table


def loop(table):
    return {
        key: compare_forecasts(own["y"], own[MODELS], scoring="mae").best_name
        for key, own in table.set_index("ds").groupby("unique_id")
    }


def beside_peers(n_series):
    table, found = backtests(n_series), {}
    ours, looped, means = timed(
        lambda: found.update(ours=by_series(table)["best_name"].to_dict()),
        lambda: found.update(loop=loop(table)),
        lambda: evaluate(table.drop(columns="cutoff"), [mae]),
    )
    assert found["ours"] == found["loop"]
    heading("Call", "Time", "Against `by=`")
    for name, own in [
        ('`compare_backtests(by="unique_id")`', ours),
        ("a loop over `compare_forecasts`", looped),
        ("utilsforecast's `evaluate`, means only", means),
    ]:
        row(name, f"{own:.2f} s", f"{own / ours:.2f}")


def scaling(most):
    heading(
        "Rows", "By series: time per row", "Memory", "Pooled: time per row", "Memory"
    )
    for size in (most // 100, most // 10, most):
        table, cells = backtests(size // ROWS), []
        for run in (by_series, lambda own: compare_backtests(own, scoring="mae")):
            call = lambda run=run, table=table: run(table)  # noqa: E731
            cells += [
                f"{1e6 * timed(call)[0] / size:.1f} µs",
                f"{1e6 * peak_megabytes(call) / size:.0f} B",
            ]
        row(f"{size:,}", *cells)


def large_table(n_models, n_folds, n_horizons):
    """Return tied models, so that hardly any is dropped and every pair races on."""
    rng = np.random.default_rng(0)
    cutoffs = np.repeat(np.arange(n_folds) * n_horizons, n_horizons)
    y = rng.normal(100, 10, len(cutoffs))
    models = {f"m{i}": rng.normal(y, 5) for i in range(n_models)}
    return pd.DataFrame(
        {"ds": np.arange(len(y)) + 1, "cutoff": cutoffs, "y": y} | models
    )


def many_models_or_horizons():
    heading("Models", "Folds", "Horizons", "Memory", "Time")
    for shape in [(100, 1200, 1), (300, 1200, 1), (2, 3, 8760)]:
        table, peaks = large_table(*shape), []
        call = partial(compare_backtests, table, final_test=True)
        (seconds,) = timed(lambda: peaks.append(peak_megabytes(call)))  # noqa: B023
        row(*(f"{n:,}" for n in shape), f"{peaks[0]:.0f} MB", f"{seconds:.0f} s")


def main():
    given = arguments(__doc__, series=10_000, rows=10**7)
    beside_peers(given.series)
    scaling(given.rows)
    many_models_or_horizons()


if __name__ == "__main__":
    main()
