"""The quantiles, densities and atoms of one candidate's predictive distributions.

A candidate has a univariate distribution, or marginal, for each fold and part. There is
a class here for each of the three forms that `encoding` describes. All offer these:

- `discrete` tells whether they have probabilities in place of a density.
- `quantiles(levels)` has the shape (n_folds, n_parts, n_levels).
- `log_density(y)` has the shape of `y`, which is (n_folds, n_parts, n_outcomes).
- `atoms` is a discrete distribution that stands in for each marginal in the CRPS.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import Literal, NamedTuple, NoReturn, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from sktime_ssre._core.common import Array
from sktime_ssre._core.scores.encoding import SkproReference

#: The number of atoms that stand in for a distribution.
_N_ATOMS = 4096
#: The number for a distribution that needs a separate call to skpro for each atom.
_N_ATOMS_IF_SLOW = 192
#: The normal scores at which a costly quantile function is evaluated.
_KNOTS = np.array([-5, -3.5, -2.5, -1.5, 0, 1.5, 2.5, 3.5, 5])

_NO_DENSITY = (
    "An empirical distribution has no density, so the log score cannot judge it. Use "
    'scoring="crps".'
)

_SkproMethod: TypeAlias = Literal["ppf", "cdf", "log_pdf", "log_pmf"]


class Atoms(NamedTuple):
    """Discrete distributions, with the atoms of each along the last axis."""

    #: The atoms' values, in ascending order.
    values: Array
    #: Their probabilities. An atom that is only padding has zero.
    probabilities: Array


class EnsembleMarginals:
    """Equally likely members, (n_folds, n_parts, n_members), of which NaN is none."""

    discrete = True

    def __init__(self, members: Array) -> None:
        ascending = np.sort(members, axis=-1)
        is_member = ~np.isnan(ascending)
        with np.errstate(invalid="ignore"):
            probabilities = is_member / is_member.sum(axis=-1, keepdims=True)
        # NaN sorts last, and the running maximum replaces it by the largest member.
        self.atoms = Atoms(np.fmax.accumulate(ascending, axis=-1), probabilities)

    def quantiles(self, levels: Array) -> NoReturn:
        """Raise ValueError: only the log score asks, and it needs a density too."""
        raise ValueError(_NO_DENSITY)

    def log_density(self, y: Array) -> NoReturn:
        """Raise ValueError, because an ensemble has no density."""
        raise ValueError(_NO_DENSITY)


class NormalMarginals:
    """Normal distributions, from parameters of shape (..., n_folds, n_parts, 2)."""

    discrete = False

    def __init__(self, parameters: Array) -> None:
        # Both keep a last axis of length 1, which broadcasts over levels or outcomes.
        self.mean = parameters[..., :1]
        self.sd = parameters[..., 1:]

    def quantiles(self, levels: Array) -> Array:
        """Return the quantiles at the given levels."""
        return self.mean + self.sd * ndtri(levels)

    def log_density(self, y: Array) -> Array:
        """Return the log density at the given outcomes."""
        z = (y - self.mean) / self.sd
        return -0.5 * z**2 - np.log(self.sd * np.sqrt(2 * np.pi))

    @cached_property
    def atoms(self) -> Atoms:
        """Atoms at the quantiles, needed only against a rival that is not normal."""
        levels, probabilities = _quadrature(_N_ATOMS)
        values = self.quantiles(levels)
        return Atoms(values, np.broadcast_to(probabilities, values.shape))


class SkproMarginals:
    """Marginals of any skpro distributions, from (n_folds, n_parts, 1) references.

    A call to skpro is slow, so the marginals that come from one column of one
    distribution are evaluated together. A reference of None is a missing forecast.
    """

    def __init__(self, references: Array) -> None:
        self.shape = references.shape[:2]
        flat_references = references.ravel()
        places_by_column: dict[tuple[int, int], list[int]] = defaultdict(list)
        for place, reference in enumerate(flat_references):
            if reference is not None:
                column_key = id(reference.distribution), reference.column
                places_by_column[column_key].append(place)

        #: Each column, after the places of its marginals in the flattened shape.
        self.columns = [
            (places, _column_of(list(flat_references[places])))
            for places in places_by_column.values()
        ]
        self.discrete = any(column.discrete for _, column in self.columns)

    def quantiles(self, levels: Array) -> Array:
        """Return the quantiles at the given levels."""
        all_levels = np.broadcast_to(levels, (*self.shape, len(levels)))
        return self._evaluate("ppf", all_levels)

    def log_density(self, y: Array) -> Array:
        """Return the log density, or the log probability, at the given outcomes."""
        return self._evaluate("log_pmf" if self.discrete else "log_pdf", y)

    @cached_property
    def atoms(self) -> Atoms:
        """The atoms of all the columns, padded to the same number."""
        column_atoms = [(places, column.atoms()) for places, column in self.columns]
        n_atoms = max((atoms.values.shape[1] for _, atoms in column_atoms), default=1)
        n_folds, n_parts = self.shape
        values = np.zeros((n_folds * n_parts, n_atoms))
        probabilities = np.zeros((n_folds * n_parts, n_atoms))
        for places, atoms in column_atoms:
            padding = ((0, 0), (0, n_atoms - atoms.values.shape[1]))
            values[places] = np.pad(atoms.values, padding, mode="edge")
            probabilities[places] = np.pad(atoms.probabilities, padding)
        return Atoms(
            values.reshape(n_folds, n_parts, -1),
            probabilities.reshape(n_folds, n_parts, -1),
        )

    def _evaluate(self, method: _SkproMethod, points: Array) -> Array:
        """Call a method at (n_folds, n_parts, n_points) points; NaN where missing."""
        flat_points = points.reshape(-1, points.shape[-1])
        result = np.full(flat_points.shape, np.nan)
        for places, column in self.columns:
            result[places] = column.evaluate(method, flat_points[places])
        return result.reshape(points.shape)


Marginals: TypeAlias = NormalMarginals | SkproMarginals | EnsembleMarginals


class _SkproColumn:
    """Some rows of one column of an skpro distribution."""

    def __init__(self, references: list[SkproReference]) -> None:
        self.distribution = references[0].distribution
        self.column = references[0].column
        self.rows = [reference.row for reference in references]
        measure_type = self.distribution.get_tag(
            "distr:measuretype", None, raise_error=False
        )
        self.discrete = measure_type == "discrete"

    def atoms(self) -> Atoms:
        """Return the atoms that stand in for the rows, (n_rows, n_atoms)."""
        n_atoms = _N_ATOMS if self._can_repeat_rows else _N_ATOMS_IF_SLOW
        levels, probabilities = _quadrature(n_atoms)
        exact_methods = self.distribution.get_tag(
            "capabilities:exact", (), raise_error=False
        )
        if self.discrete:
            # The quantiles are values that can occur, and the CDF gives their chances.
            values = self._quantiles(levels)
            return Atoms(values, self._bin_probabilities(upper_edges=values))
        if "ppf" in exact_methods:
            values = self._quantiles(levels)
            return Atoms(values, np.broadcast_to(probabilities, values.shape))
        return self._interpolated_atoms(n_atoms)

    def evaluate(self, method: _SkproMethod, points: Array) -> Array:
        """Call a method of the distribution at (n_rows, n_points) points."""
        if self._can_repeat_rows:
            return self._evaluate_at_once(method, points)
        return self._evaluate_in_turn(method, points)

    def _interpolated_atoms(self, n_atoms: int) -> Atoms:
        """Return atoms for a distribution whose quantiles skpro finds by bisection.

        That is slow, so only a few quantiles are found, and bins are laid between them.
        Each atom is the midpoint of a bin, and takes its probability from the CDF.
        """
        normal_scores = np.linspace(-5, 5, n_atoms + 1)
        knot_quantiles = self._quantiles(ndtr(_KNOTS))
        edges = np.array(
            [np.interp(normal_scores, _KNOTS, row) for row in knot_quantiles]
        )
        midpoints = (edges[:, 1:] + edges[:, :-1]) / 2
        return Atoms(midpoints, self._bin_probabilities(upper_edges=edges[:, 1:]))

    def _bin_probabilities(self, upper_edges: Array) -> Array:
        """Return the chances of (n_rows, n_bins) bins; the outer two take the tails."""
        cumulative = self.evaluate("cdf", upper_edges[:, :-1])
        return np.diff(cumulative, prepend=0, append=1)

    def _quantiles(self, levels: Array) -> Array:
        """Return (n_rows, n_levels) quantiles, made to ascend despite any rounding."""
        values = self.evaluate("ppf", np.tile(levels, (len(self.rows), 1)))
        return np.maximum.accumulate(values, axis=1)

    @cached_property
    def _can_repeat_rows(self) -> bool:
        """Whether `_evaluate_at_once` works on this distribution, as a trial shows.

        Composite distributions, such as mixtures, fail or give wrong values when a row
        is selected more than once.
        """
        levels = np.tile([0.3, 0.8], (len(self.rows), 1))
        try:
            quantiles = self._evaluate_at_once("ppf", levels)
            self._evaluate_at_once("log_pmf" if self.discrete else "log_pdf", quantiles)
        except Exception:
            return False
        reliable_quantiles = self._evaluate_in_turn("ppf", levels)
        return np.allclose(quantiles, reliable_quantiles, rtol=1e-6, atol=0)

    def _evaluate_at_once(self, method: _SkproMethod, points: Array) -> Array:
        """Make one call, on a distribution that repeats each row for each point."""
        repeated_rows = np.repeat(self.rows, points.shape[1]).tolist()
        repeated = self.distribution.iloc[repeated_rows, [self.column]]
        values = getattr(repeated, method)(points.reshape(-1, 1))
        return np.asarray(values, dtype=float).reshape(points.shape)

    def _evaluate_in_turn(self, method: _SkproMethod, points: Array) -> Array:
        """Make one call on the whole distribution for each column of `points`."""
        distribution = self.distribution
        index = distribution.index
        columns = distribution.columns
        result = np.empty(points.shape)
        for place, point_of_each_row in enumerate(points.T):
            # The entries that are not wanted get 0.5, which every method accepts.
            arguments = np.full(distribution.shape, 0.5)
            arguments[self.rows, self.column] = point_of_each_row
            frame = pd.DataFrame(arguments, index=index, columns=columns)
            values = np.asarray(getattr(distribution, method)(frame), dtype=float)
            result[:, place] = values[self.rows, self.column]
        return result


class _EmpiricalColumn(_SkproColumn):
    """Some rows of one column of an empirical distribution, which is a sample."""

    def atoms(self) -> Atoms:
        """Return the sample itself as the atoms, (n_rows, n_samples)."""
        distribution = self.distribution
        # The first level of the sample's index numbers the draws.
        sample = distribution.spl[distribution.columns[self.column]]
        sample_weights = pd.Series(1.0, index=sample.index)
        if distribution.weights is not None:
            sample_weights = sample_weights * distribution.weights

        row_labels = distribution.index[self.rows]
        values = sample.unstack(0).loc[row_labels].to_numpy(dtype=float)
        weights_by_row = sample_weights.unstack(0).loc[row_labels]
        weights = weights_by_row.fillna(0).to_numpy(dtype=float)
        # A draw that a row lacks, or that has no weight, is padding at the upper end.
        values = np.where(weights > 0, values, np.nanmax(values, axis=1, keepdims=True))
        probabilities = weights / weights.sum(axis=1, keepdims=True)

        order = np.argsort(values, axis=1)
        return Atoms(
            np.take_along_axis(values, order, axis=1),
            np.take_along_axis(probabilities, order, axis=1),
        )

    def evaluate(self, method: _SkproMethod, points: Array) -> Array:
        """Raise ValueError: only the log score asks, and a sample has no density."""
        raise ValueError(_NO_DENSITY)


def _column_of(references: list[SkproReference]) -> _SkproColumn:
    """Return the column that some references all point into."""
    if hasattr(references[0].distribution, "spl"):  # skpro's name for a sample
        return _EmpiricalColumn(references)
    return _SkproColumn(references)


def _quadrature(n_bins: int) -> tuple[Array, Array]:
    """Cut the levels from 0 to 1 into bins, and return their midpoints and widths.

    The bins are even on the normal scale, so they are narrow in the tails, where a
    quantile function is steep.
    """
    edges = ndtr(np.linspace(-5, 5, n_bins + 1))
    edges[0] = 0
    edges[-1] = 1
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)
