"""Which column of a long table is which, and which model and quantile each holds."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.candidates import check_names
from sktime_ssre._core.input.levels import split_label
from sktime_ssre._core.input.tables.columns import coded, column, numbers, tidy_table

#: What a value may be, besides a quantile level or the bare end of an interval.
POINT, MEMBER = "point", "member"

#: The names that statsforecast, Prophet, the hubverse and skforecast give each role.
_USUAL = {
    "time": ("ds", "target_end_date", "target_date", "index", "Unnamed: 0"),
    "cutoff": ("cutoff", "reference_date", "origin_date", "forecast_date"),
    "y": ("y", "oracle_value", "observation"),
    "model": ("model_id",),
}
_HUB = ("output_type", "output_type_id", "value")
_OWN_FORECAST = ("yhat", "pred")
_KEY = "model of the table"


@dataclass(frozen=True)
class Layout:
    """The columns' names by role, as `compare_backtests` takes them."""

    series: Any = None
    time: Any = None
    cutoff: Any = None
    y: Any = None
    model: Any = None
    value: Any = None
    quantile: Any = None
    member: Any = None

    def completed(self, table: pd.DataFrame) -> Layout:
        """Return the layout with the usual name for each role that was left out."""
        found: dict[str, Any] = {}
        for role, names in _USUAL.items():
            own = [name for name in names if name in table]
            if (
                getattr(self, role) is None
                and len(own) > 1
                and own[1] not in _USUAL["time"][-2:]
            ):
                raise ValueError(
                    f"The table has both {own[0]!r} and {own[1]!r}. Name one of them "
                    f"as `{role}`."
                )
            found[role] = getattr(self, role) or next(iter(own), None)
        if is_hub(table) and found["time"] is None:
            raise ValueError(
                "The hub's table does not date its targets. Add the column "
                "'target_end_date': the date of the forecast plus its horizon."
            )
        found["time"] = found["time"] or "ds"
        found["model"] = _KEY if _KEY in table else found["model"]
        series = self.series
        if series is None and is_hub(table):  # every other column names the task
            series = [c for c in table if c not in (*found.values(), *_HUB, "horizon")]
        elif series is None:
            series = ["level"] if {"level", "pred"} <= set(table) else ["unique_id"]
            series = [name for name in series if name in table]
        series = series if isinstance(series, list | tuple) else [series]
        return replace(self, series=list(series), **found)


class Piece(NamedTuple):
    """Some values of one kind, with their rows in the table and their models."""

    kind: Any
    rows: Array | slice
    models: Array | int
    values: Array
    #: For members of an ensemble, what tells them apart.
    members: Array | int = 0


def is_hub(table: pd.DataFrame) -> bool:
    """Tell whether a table is a forecast hub's model output."""
    return set(_HUB) <= set(table)


def one_table(table: Any) -> pd.DataFrame:
    """Return the table, or a table per model stacked with their names."""
    if not isinstance(table, Mapping):
        return tidy_table(table, "The table")
    check_names(list(table))
    parts = [tidy_table(own, f"The table of {name!r}") for name, own in table.items()]
    # Each table may name its forecasts after its own model.
    common = set.intersection(*(set(own) for own in parts))
    for place, own in enumerate(parts):
        labels = {name: split_label(name) for name in own if name not in common}
        stems = {stem if level else name for name, (stem, level) in labels.items()}
        if len(stems) == 1 and not common & {*_OWN_FORECAST, "value"}:
            stem = str(*stems)
            parts[place] = own.rename(
                columns={name: "yhat" + str(name)[len(stem) :] for name in labels}
            )
    keys = pd.Index(list(table), tupleize_cols=False).repeat(
        [len(own) for own in parts]
    )
    return pd.concat(parts, ignore_index=True).assign(**{_KEY: keys})


def pieces_of(
    table: pd.DataFrame, layout: Layout, models: Any, others: list[Any]
) -> tuple[list[Any], list[Piece]]:
    """Return the candidates' names, and their forecasts. `others` are not forecasts."""
    roles = (
        layout.time,
        layout.cutoff,
        layout.y,
        layout.model,
        layout.quantile,
        layout.member,
    )
    taken = (*layout.series, *roles, *others, "horizon", "fold")
    free = [name for name in table if name not in taken]
    if layout.model is None:
        single = models is None and set(free) & set(_OWN_FORECAST)
        if is_hub(table) or single or layout.value is not None:
            raise ValueError(
                "The table holds the forecasts of one model, or does not say whose "
                "they are. Pass a dict with a table per model, name a column as "
                "`model`, or list the models' columns as `models`."
            )
        return _by_column(table, free, models)
    codes, found = coded(column(table, layout.model, "model"))
    names = list(dict.fromkeys(table[_KEY])) if layout.model == _KEY else list(found)
    names = _chosen(names, models)
    codes = np.append(pd.Index(names, tupleize_cols=False).get_indexer(found), -1)[
        codes
    ]
    if models is None and (codes < 0).any():
        raise ValueError(
            f"The table has no {layout.model!r} in row {(codes < 0).argmax()}. Drop "
            "that row, or fill it in."
        )
    return names, list(_by_row(table, layout, free, codes))


def check_models(table: pd.DataFrame, names: list[Any], keys: dict[str, Array]) -> None:
    """Refuse a column that was taken for a model, but looks like something else."""
    for name in (name for name in names if name in table):
        own = numbers(table[name])
        same = [
            f"equals {what}"
            for what, values in keys.items()
            if np.array_equal(own, values, equal_nan=True)
            and np.nanmax(own) > np.nanmin(own)
        ]
        for doubt in same + ["is boolean"] * pd.api.types.is_bool_dtype(table[name]):
            raise ValueError(
                f"The column {name!r} {doubt}, so it may be no forecast. List the "
                "models as `models`."
            )


def _chosen(names: list[Any], models: Any) -> list[Any]:
    if isinstance(models, str):
        raise TypeError(f"models must be a list of names; got the string {models!r}.")
    for name in (name for name in models or () if name not in names):
        raise ValueError(f"{name!r} is not one of the table's models, {names[:12]}.")
    return list(check_names(names if models is None else list(models)))


def _by_column(
    table: pd.DataFrame, free: list[Any], models: Any
) -> tuple[list[Any], list[Piece]]:
    """Read a column per model and quantile."""
    labels = {}
    for name in free:
        stem, level = split_label(name)
        # Only "model-lo-90" and the like are sure not to be models of their own.
        sure = stem in free or re.search(r"-(lo|hi|q)-[\d.]+$|-median$", str(name))
        labels[name] = (stem, level) if stem and level and sure else (name, POINT)
    names = _chosen(list(dict.fromkeys(stem for stem, _ in labels.values())), models)
    pieces = []
    for name, (stem, kind) in labels.items():
        if stem in names:
            try:
                pieces.append(
                    Piece(kind, slice(None), names.index(stem), numbers(table[name]))
                )
            except TypeError as error:
                raise TypeError(
                    f"{error} If it is no forecast, list the models as `models`, or "
                    "name it as `series` or `model`."
                ) from None
    return names, pieces


def _by_row(table: pd.DataFrame, layout: Layout, free: list[Any], models: Array) -> Any:
    """Yield the pieces of a table that has a row per model."""
    usual = [name for name in (*_OWN_FORECAST, "value") if name in free]
    labelled = {name: split_label(name)[1] for name in free}
    plain = [name for name, level in labelled.items() if level is None]
    value = layout.value or next(
        iter(usual or (plain if len(plain) == 1 else [])), None
    )
    rows = np.flatnonzero(models >= 0)

    def piece(kind: Any, own: Array, name: Any = value, members: Any = 0) -> Piece:
        return Piece(
            kind,
            own,
            models[own],
            numbers(column(table, name, "value").iloc[own]),
            members,
        )

    if is_hub(table):
        codes, types = coded(table["output_type"])
        for code, name in enumerate(types.str.lower()):
            own = rows[codes[rows] == code]
            if name == "quantile":
                yield from (
                    piece(level, at)
                    for level, at in _levels(table["output_type_id"], own)
                )
            elif name in ("mean", "median", "sample"):
                kind = {"mean": POINT, "median": "median", "sample": MEMBER}[name]
                yield piece(
                    kind,
                    own,
                    members=_members(table["output_type_id"], own)
                    if kind == MEMBER
                    else 0,
                )
    elif layout.quantile is not None:
        yield from (
            piece(level, at)
            for level, at in _levels(column(table, layout.quantile, "quantile"), rows)
        )
    elif layout.member is not None:
        yield piece(
            MEMBER, rows, members=_members(column(table, layout.member, "member"), rows)
        )
    else:
        if value is not None or not any(labelled.values()):
            yield piece(POINT, rows, value or "value")
        boots = [name for name in free if re.fullmatch(r"pred_boot_\d+", str(name))]
        yield from (
            piece(MEMBER, rows, name, place) for place, name in enumerate(boots)
        )
        for name, level in labelled.items():
            stem = split_label(name)[0]
            if level is not None and name != value and stem in ("", value):
                yield piece(level, rows, name)


def _members(labels: pd.Series, rows: Array) -> Array:
    return coded(labels.iloc[rows])[0] + 1


def _levels(labels: pd.Series, rows: Array) -> Any:
    """Yield each quantile level with its rows; those without one are points."""
    codes, found = coded(labels.iloc[rows])
    order = np.argsort(codes, kind="stable")
    bounds = np.searchsorted(codes[order], np.arange(-1, len(found) + 1))
    for label, start, stop in zip([None, *found], bounds, bounds[1:], strict=False):
        level = POINT if label is None else split_label(label)[1]
        if level is None:
            raise ValueError(
                f"The column {labels.name!r} holds {label!r}, which is no quantile "
                "level. Give levels between 0 and 1."
            )
        if stop > start:
            yield level, rows[order[start:stop]]
