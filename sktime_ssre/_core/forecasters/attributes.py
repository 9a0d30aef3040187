"""The selectors' fitted attributes, which are made when they are read.

So an update pays nothing for the frames of a long history, or of a large panel.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.forecasters.report import Report
from sktime_ssre._core.results.groups import Verdict, verdict_table
from sktime_ssre._core.selection.failures import FailedSeries
from sktime_ssre._core.selection.panel import Panel


class FittedAttribute:
    """Declares a fitted attribute. It is missing until `fit` gives it a meaning."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, selector: Any, owner: type | None = None) -> Any:
        if selector is None:
            return self
        panel = getattr(selector, "_content", None)
        if self.name not in selector._cache:
            if panel is None or not _has(panel, self.name):
                kind = type(selector).__name__
                raise AttributeError(f"{kind!r} object has no attribute {self.name!r}")
            selector._cache[self.name] = _value(panel, self.name, selector._cache)
        return selector._cache[self.name]

    def __set__(self, selector: Any, value: Any) -> None:
        selector._cache[self.name] = value


def kept_reports(cache: dict[str, Any], changed: Any) -> dict[str, Any]:
    """Return what still holds of a cache, once some series have changed."""
    reports = dict(cache.get("reports", {}))
    for key in changed:
        reports.pop(key, None)
    return {"reports": reports}


def _has(panel: Panel, name: str) -> bool:
    if name == "switches_":
        return panel.setup.options.monitor is not None
    return name != "selection_" or None not in panel.entries


def _value(panel: Panel, name: str, cache: dict[str, Any]) -> Any:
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
        rate = 1 / panel.setup.decision.levels(len(panel.setup.names)).max()
        table = verdict_table(rows, index, rate)
        return table if name == "selection_" else table[name[:-1]]
    values = {key: getattr(report, name) for key, report in reports.items()}
    if isinstance(next(iter(values.values())), pd.DataFrame):
        last = levels[-1] if name in ("e_values_", "scores_") else None
        return pd.concat(values, names=[*levels[:-1], last])
    cells = np.full(len(index), None)
    for place, key in enumerate(keys):
        cells[place] = values.get(key)
    return pd.Series(cells, index=index).infer_objects()
