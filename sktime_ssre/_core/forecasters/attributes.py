"""The selectors' fitted attributes, which are made when they are read.

So an update pays nothing for the frames of a long history, or of a large panel.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.forecasters.report import Report
from sktime_ssre._core.results.verdicts import Verdict, verdict_table
from sktime_ssre._core.selection.failures import FailedSeries
from sktime_ssre._core.selection.panel import Panel

_OF_EVERY_SELECTOR = (
    *("best_forecaster_", "best_name_", "best_index_", "best_score_", "decided_"),
    *("n_steps_", "confidence_set_", "e_values_", "scores_", "cv_results_", "result_"),
)
_OF_A_SEARCH = ("best_params_", "n_best_forecasters_", "n_best_scores_")


def fitted_names(panel: Panel | None) -> list[str]:
    """Return the fitted attributes that have a meaning; none before `fit`."""
    if panel is None:
        return []
    options = panel.setup.options
    return [
        *_OF_EVERY_SELECTOR,
        *_OF_A_SEARCH * panel.setup.by_fold,
        *["switches_"] * (options.monitor is not None),
        *["combination_"] * options.combine,
        *["selection_"] * (None not in panel.entries),
    ]


def kept_reports(cache: dict[str, Any], changed: Any) -> dict[str, Any]:
    """Return what still holds of a cache, once some series have changed."""
    reports = dict(cache.get("reports", {}))
    for key in changed:
        reports.pop(key, None)
    return {"reports": reports}


def verdicts_of(searches: pd.DataFrame) -> pd.DataFrame:
    """Return a `selection_` for the searches that sktime runs apart, one per cell."""
    panels = [search._content for search in searches.to_numpy().ravel()]
    rows = [
        Verdict.failed(one.reason)
        if isinstance(one, FailedSeries)
        else Report(one).verdict
        for panel in panels
        for one in panel.entries.values()
    ]
    return verdict_table(rows, pd.RangeIndex(len(rows)), _rate(panels[0]))


def _rate(panel: Panel) -> float:
    return panel.setup.decision.discovery_rate(len(panel.setup.names))


def fitted_value(panel: Panel, name: str, cache: dict[str, Any]) -> Any:
    """Return an attribute's one value or, on a panel, its value for each series."""
    made = cache.setdefault("reports", {})
    reports = {
        key: made.get(key) or made.setdefault(key, Report(one))
        for key, one in panel.entries.items()
        if not isinstance(one, FailedSeries)
    }
    if None in reports:
        return getattr(reports[None], name)
    levels, keys = panel.levels or [], list(panel.entries)
    index = (
        pd.MultiIndex.from_tuples(keys, names=levels[:-1])
        if len(levels) > 2
        else pd.Index(keys, name=levels[0])
    )
    if name == "selection_" or name[:-1] in Verdict._fields:
        rows = [
            Verdict.failed(one.reason)
            if isinstance(one, FailedSeries)
            else reports[key].verdict
            for key, one in panel.entries.items()
        ]
        table = verdict_table(rows, index, _rate(panel))
        return table if name == "selection_" else table[name[:-1]]
    values = {key: getattr(report, name) for key, report in reports.items()}
    if name == "combination_":
        return pd.concat(values, names=[*levels[:-1], "name"])
    if isinstance(next(iter(values.values())), pd.DataFrame):
        last = levels[-1] if name in ("e_values_", "scores_") else None
        # pandas 2 warns of empty frames, such as those of series without a switch.
        filled = {key: own for key, own in values.items() if len(own)}
        return pd.concat(filled or values, names=[*levels[:-1], last])
    cells = np.full(len(index), None)
    for place, key in enumerate(keys):
        cells[place] = values.get(key)
    return pd.Series(cells, index=index).infer_objects()
