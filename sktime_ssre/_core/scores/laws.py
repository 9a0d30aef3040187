"""Predictive distributions, evaluated on arrays."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from sktime_ssre._core.common import Array

#: A law is cut into this many atoms for the CRPS, or the second number where it can
#: only be evaluated one level at a time.
_ATOMS, _FEW_ATOMS = 4096, 192
_NO_DENSITY = (
    "An empirical distribution has no density, so the log score cannot judge it. Use "
    'scoring="crps".'
)


class Cell:
    """One marginal of an skpro distribution."""

    __slots__ = ("column", "distribution", "row")

    def __init__(self, distribution: Any, row: int, column: int) -> None:
        self.distribution, self.row, self.column = distribution, row, column


def encode(distribution: Any) -> Array:
    """Return a distribution as (rows, columns, 2) normal parameters, or as cells."""
    kind = type(distribution)
    if kind.__name__ == "Normal" and kind.__module__.startswith(("skpro.", "sktime.")):
        return normal(distribution.mean(), distribution.var(), distribution.shape)
    rows, columns = distribution.shape
    cells = np.empty((rows, columns, 1), dtype=object)
    for row, column in np.ndindex(rows, columns):
        cells[row, column, 0] = Cell(distribution, row, column)
    return cells


def normal(mean: Any, variance: Any, shape: tuple[int, ...]) -> Array:
    """Return means and standard deviations side by side."""
    mean, variance = (np.asarray(v, float).reshape(shape) for v in (mean, variance))
    with np.errstate(invalid="ignore"):
        return np.stack([mean, np.sqrt(variance)], axis=-1)


def ensemble(members: Array) -> Array:
    """Return (rows, columns, members) padded, lest two be taken for a normal."""
    padding = [(0, 0)] * (members.ndim - 1) + [(0, max(3 - members.shape[-1], 0))]
    return np.pad(members, padding, constant_values=np.nan)


def is_normal(forecast: Array) -> bool:
    """Tell whether encoded distributions are normal."""
    return forecast.dtype != object and forecast.shape[-1] == 2


class EnsembleLaw:
    """Equally likely members for (steps, parts); NaN is no member."""

    discrete = True

    def __init__(self, members: Array) -> None:
        ordered = np.sort(members, axis=-1)
        present = ~np.isnan(ordered)
        with np.errstate(invalid="ignore"):
            weights = present / present.sum(axis=-1, keepdims=True)
        #: Sorted values and their probabilities.
        self.atoms = np.fmax.accumulate(ordered, axis=-1), weights

    def quantiles(self, levels: Array) -> NoReturn:
        """Refuse, since only the log score asks."""
        raise ValueError(_NO_DENSITY)

    def log_density(self, y: Array) -> NoReturn:
        """Refuse."""
        raise ValueError(_NO_DENSITY)


class NormalLaw:
    """Normal forecasts for (steps, parts)."""

    discrete = False

    def __init__(self, parameters: Array) -> None:
        self.mean, self.sd = parameters[..., :1], parameters[..., 1:]

    def quantiles(self, levels: Array) -> Array:
        """Return the quantiles, (steps, parts, levels)."""
        return self.mean + self.sd * ndtri(levels)

    def log_density(self, y: Array) -> Array:
        """Return the log density at outcomes of shape (steps, parts, any)."""
        return -0.5 * ((y - self.mean) / self.sd) ** 2 - np.log(
            self.sd * np.sqrt(2 * np.pi)
        )

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """Sorted values and their probabilities, which stand in for the law."""
        levels, weights = _quadrature(_ATOMS)
        values = self.quantiles(levels)
        return values, np.broadcast_to(weights, values.shape)


class GeneralLaw:
    """Forecasts for (steps, parts) that are cells of any skpro distributions."""

    def __init__(self, cells: Array) -> None:
        self.shape = cells.shape[:2]
        places: dict[tuple[int, int], list[int]] = defaultdict(list)
        flat = cells.ravel()
        for place, cell in enumerate(flat):
            if cell is not None:
                places[id(cell.distribution), cell.column].append(place)
        self.groups = [(at, _column(list(flat[at]))) for at in places.values()]
        self.discrete = any(column.discrete for _, column in self.groups)

    def quantiles(self, levels: Array) -> Array:
        """Return the quantiles, (steps, parts, levels)."""
        return self._apply("ppf", np.broadcast_to(levels, (*self.shape, len(levels))))

    def log_density(self, y: Array) -> Array:
        """Return the log density, or log mass, at outcomes (steps, parts, any)."""
        return self._apply("log_pmf" if self.discrete else "log_pdf", y)

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """Sorted values and their probabilities, which stand in for the law."""
        found = [(at, *column.atoms()) for at, column in self.groups]
        width = max((values.shape[1] for _, values, _ in found), default=1)
        values, weights = np.zeros((2, self.shape[0] * self.shape[1], width))
        for at, own, mass in found:
            padding = ((0, 0), (0, width - own.shape[1]))
            values[at] = np.pad(own, padding, "edge")
            weights[at] = np.pad(mass, padding)
        return values.reshape(*self.shape, -1), weights.reshape(*self.shape, -1)

    def _apply(self, method: str, x: Array) -> Array:
        flat = x.reshape(-1, x.shape[-1])
        result = np.full(flat.shape, np.nan)
        for at, column in self.groups:
            result[at] = column.apply(method, flat[at])
        return result.reshape(x.shape)


class _Column:
    """Some rows of one column of an skpro distribution."""

    def __init__(self, cells: list[Cell]) -> None:
        self.rows = [cell.row for cell in cells]
        self.column, self.whole = cells[0].column, cells[0].distribution
        kind = self.whole.get_tag("distr:measuretype", None, raise_error=False)
        self.discrete = kind == "discrete"

    def atoms(self) -> tuple[Array, Array]:
        levels, weights = _quadrature(_ATOMS if self._repeats else _FEW_ATOMS)
        exact = self.whole.get_tag("capabilities:exact", (), raise_error=False)
        if "ppf" in exact or self.discrete:
            values = edges = self._quantiles(levels)
            if not self.discrete:
                return values, np.broadcast_to(weights, values.shape)
        else:
            # skpro finds each such quantile by bisection, so lay a grid between a few.
            knots = np.array([-5, -3.5, -2.5, -1.5, 0, 1.5, 2.5, 3.5, 5])
            grid = np.linspace(-5, 5, len(levels) + 1)
            ends = np.array(
                [np.interp(grid, knots, q) for q in self._quantiles(ndtr(knots))]
            )
            values, edges = (ends[:, 1:] + ends[:, :-1]) / 2, ends[:, 1:]
        return values, np.diff(self.apply("cdf", edges[:, :-1]), prepend=0, append=1)

    def _quantiles(self, levels: Array) -> Array:
        values = self.apply("ppf", np.tile(levels, (len(self.rows), 1)))
        return np.maximum.accumulate(values, axis=1)

    def apply(self, method: str, x: Array) -> Array:
        """Evaluate a method at several points for each row."""
        return (self._at_once if self._repeats else self._in_turn)(method, x)

    @cached_property
    def _repeats(self) -> bool:
        """Whether rows can be repeated, which composite distributions get wrong."""
        levels = np.tile([0.3, 0.8], (len(self.rows), 1))
        try:
            quantiles = self._at_once("ppf", levels)
            self._at_once("log_pmf" if self.discrete else "log_pdf", quantiles)
        except Exception:
            return False
        return np.allclose(quantiles, self._in_turn("ppf", levels), rtol=1e-6, atol=0)

    def _at_once(self, method: str, x: Array) -> Array:
        rows = np.repeat(self.rows, x.shape[1]).tolist()
        repeated = self.whole.iloc[rows, [self.column]]
        values = getattr(repeated, method)(x.reshape(-1, 1))
        return np.asarray(values, dtype=float).reshape(x.shape)

    def _in_turn(self, method: str, x: Array) -> Array:
        labels = {"index": self.whole.index, "columns": self.whole.columns}
        result = np.empty(x.shape)
        for place, points in enumerate(x.T):
            frame = np.full(self.whole.shape, 0.5)
            frame[self.rows, self.column] = points
            values = getattr(self.whole, method)(pd.DataFrame(frame, **labels))
            result[:, place] = np.asarray(values, float)[self.rows, self.column]
        return result


class _SampleColumn(_Column):
    """Some rows of one column of an empirical distribution, taken as they are."""

    def atoms(self) -> tuple[Array, Array]:
        sample = self.whole.spl[self.whole.columns[self.column]]
        mass = pd.Series(1.0, index=sample.index)
        if self.whole.weights is not None:
            mass = mass * self.whole.weights
        rows = self.whole.index[self.rows]
        values = sample.unstack(0).loc[rows].to_numpy(dtype=float)
        weights = mass.unstack(0).loc[rows].fillna(0).to_numpy(dtype=float)
        values = np.where(weights > 0, values, np.nanmax(values, axis=1, keepdims=True))
        order = np.argsort(values, axis=1)
        weights = weights / weights.sum(axis=1, keepdims=True)
        return np.take_along_axis(values, order, 1), np.take_along_axis(
            weights, order, 1
        )

    def apply(self, method: str, x: Array) -> Array:
        raise ValueError(_NO_DENSITY)


def _column(cells: list[Cell]) -> _Column:
    sampled = hasattr(cells[0].distribution, "spl")
    return (_SampleColumn if sampled else _Column)(cells)


def _quadrature(size: int) -> tuple[Array, Array]:
    """Return the midpoints and widths of cells of (0, 1) that narrow in the tails."""
    edges = ndtr(np.linspace(-5, 5, size + 1))
    edges[0], edges[-1] = 0, 1
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)
