"""A long table's forecasts, in pieces by model and by kind."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.candidates import check_names
from sktime_ssre._core.input.levels import split_label
from sktime_ssre._core.input.tables.columns import coded, column, numbers
from sktime_ssre._core.input.tables.layout import (
    MODEL_KEY,
    OWN_FORECAST,
    Layout,
    is_hub,
)

#: What a value may be, besides a quantile level or the bare end of an interval.
POINT, MEMBER = "point", "member"


class Piece(NamedTuple):
    """Some values of one kind, with their rows in the table and their models."""

    kind: Any
    rows: Array | slice
    models: Array | int
    values: Array
    #: For members of an ensemble, what tells them apart.
    members: Array | int = 0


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
        single = models is None and set(free) & set(OWN_FORECAST)
        if is_hub(table) or single or layout.value is not None:
            raise ValueError(
                "The table holds the forecasts of one model, or does not say whose "
                "they are. Pass a dict with a table per model, name a column as "
                "`model`, or list the models' columns as `models`."
            )
        return _by_column(table, free, models)
    codes, found = coded(column(table, layout.model, "model"))
    names = (
        list(dict.fromkeys(table[MODEL_KEY]))
        if layout.model == MODEL_KEY
        else list(found)
    )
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
    usual = [name for name in (*OWN_FORECAST, "value") if name in free]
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
