"""Read scores that are given without their forecasts.

Their rows are times, or else series or tasks, which come in no order.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sktime_ssre._core.common import Array, show
from sktime_ssre._core.input.alignment import AlignedSeries, row_labels
from sktime_ssre._core.input.candidates import by_candidate
from sktime_ssre._core.input.conversion import as_floats, as_pandas
from sktime_ssre._core.input.weights import check_weights

INDEPENDENCE_NOTE = (
    "Each series is one step, taken in a fixed shuffled order. That assumes that the "
    "series' errors are independent; a shock that they share makes the risk higher "
    "than stated. The evidence is about this window, not others."
)


def shuffled_order(n_series: int) -> Array:
    """Return the fixed order in which series with sorted labels are taken as steps.

    They are shuffled, since the labels may be sorted by kind, which would put one kind
    of series first.
    """
    return np.random.RandomState(0).permutation(n_series)


class SeriesRows:
    """A row for each series, in shuffled order, to which other input can be aligned.

    It serves as `AlignedSeries` does for times.

    Parameters
    ----------
    inputs : iterable
        Input with a value for each row. The first that has row labels gives them.
    n_rows : int
        The number of rows, in case none has labels.

    Attributes
    ----------
    index : Index
        The rows' labels in the order of the steps.
    """

    notice = INDEPENDENCE_NOTE

    def __init__(self, inputs: Iterable[object], n_rows: int) -> None:
        all_labels = (row_labels(data) for data in inputs)
        labels = next((found for found in all_labels if found is not None), None)
        if labels is None:
            labels = pd.RangeIndex(n_rows)
        if len(labels) == 0:
            raise ValueError("The scores must hold at least one row.")
        _check_unique(labels, "The table of scores")
        # Labels of mixed types can be sorted only by `factorize`.
        label_array = labels.to_flat_index().to_numpy()
        ranks = pd.factorize(label_array, sort=True, use_na_sentinel=False)[0]
        self._order = np.argsort(ranks)[shuffled_order(len(labels))]
        self.index = labels[self._order]

    def number_per_row(self, data: object, what: str) -> Array:
        """Return a constant, or a number for each row, as an aligned `(n_rows,)`.

        Rows with labels are matched by label, and others are taken in their order.
        """
        values = as_floats(data, what)
        if values.ndim == 0:
            return np.full(len(self.index), values)
        if values.size != len(values) or len(values) != len(self.index):
            raise ValueError(
                f"{what} must hold one number for each of the {len(self.index):,} "
                f"series; its shape is {values.shape}."
            )
        labels = row_labels(data)
        if labels is None:
            return values.ravel()[self._order]
        _check_unique(labels, what)
        places = labels.get_indexer(self.index)
        if (places < 0).any():
            lacking = self.index[places < 0].tolist()[0]
            raise ValueError(
                f"{what} has no row for {lacking!r}. Give all input the same index, "
                "with NaN for a missing score."
            )
        return values.ravel()[places]

    def weights(self, weights: object) -> Array:
        """Return checked weights of shape `(n_rows,)`."""
        given = 1.0 if weights is None else weights
        return check_weights(self.number_per_row(given, "weights"), self.index)


def _check_unique(labels: pd.Index, what: str) -> None:
    if not labels.is_unique:
        repeated = labels[labels.duplicated()].tolist()[0]
        raise ValueError(
            f"{what} has more than one row for {repeated!r}. Keep one metric, and "
            "average each series' windows, as .groupby(level=0).mean() does."
        )


def score_entries(scores: Any) -> tuple[dict[Hashable, ArrayLike], bool]:
    """Return each candidate's scores by name, and whether they are a difference.

    A single series of numbers is the score of "first" less that of "second". It is
    returned as the scores of "first", against a constant 0.
    """
    scores = as_pandas(scores)
    if not isinstance(scores, Mapping | pd.DataFrame):
        n_dimensions = np.ndim(scores)
        if n_dimensions == 1:
            return {"first": scores, "second": 0.0}, True
        if n_dimensions == 2:
            scores = pd.DataFrame(np.asarray(scores))
    return by_candidate(scores, "scores"), False


def read_scores(
    entries: Mapping[Hashable, ArrayLike],
    *,
    nonnegative: bool,
    takes_gaps: bool,
    of_series: bool,
    sign: int,
) -> tuple[AlignedSeries | SeriesRows, Array]:
    """Align the candidates' scores in the order of the steps.

    Parameters
    ----------
    entries : dict
        Each candidate's scores: one per step, or a constant.
    nonnegative : bool
        Whether to refuse negative scores, for which a tolerance has no meaning.
    takes_gaps : bool
        Whether a candidate may lack a score at a step at which others have one.
    of_series : bool
        Whether the rows are series, and not times.
    sign : int
        What the scores are multiplied by, so that lower is better.

    Returns
    -------
    rows : AlignedSeries or SeriesRows
        The steps, to which weights and bounds can be aligned.
    scores : ndarray of shape (n_candidates, n_steps)
        Each is finite, or else NaN.
    """
    names = list(entries)
    is_constant = np.array([np.ndim(entry) == 0 for entry in entries.values()])
    # The first candidate that has a score per step defines the rows.
    reference = names[is_constant.argmin()]
    rows: AlignedSeries | SeriesRows
    if of_series:
        _check_no_key_columns(names)
        rows = SeriesRows(entries.values(), np.size(entries[reference]))
    else:
        what = _describe_score(reference)
        rows = AlignedSeries(entries[reference], entries.values(), what)
    scores = sign * np.stack(
        [rows.number_per_row(entries[name], _describe_score(name)) for name in names]
    )
    is_unscored = np.isnan(scores[~is_constant]).all(axis=0)
    scores[:, is_unscored] = np.nan

    def refuse_any(is_faulty: Array, cure: str) -> None:
        if is_faulty.any():
            step, candidate = np.argwhere(is_faulty.T)[0]
            raise ValueError(
                f"{_describe_score(names[candidate])} is {scores[candidate, step]:g} "
                f"at {show(rows.index[step])}. {cure}."
            )

    if takes_gaps:
        refuse_any(np.isinf(scores), "Give a finite score, or NaN if there is none")
        for name, has_none in zip(names, np.isnan(scores).all(axis=1), strict=True):
            if has_none and not is_unscored.all():
                raise ValueError(f"{name!r} has no score at all. Leave it out.")
    else:
        is_missing = ~np.isfinite(scores) & ~is_unscored
        refuse_any(is_missing, "Fill it in, or make the whole row NaN")
    if nonnegative:
        refuse_any(scores < 0, "tolerance needs nonnegative scores")
    return rows, scores


def checked_bound(
    bound: object, scores: Array, rows: AlignedSeries | SeriesRows
) -> Array:
    """Return the bound on each step's score differences, of shape `(n_steps,)`.

    A ValueError is raised if the `(n_candidates, n_steps)` scores break the bound, or
    if it is not finite at a step that has scores.
    """
    bounds = rows.number_per_row(bound, "bound")
    # Unlike max and min, fmax and fmin pass over a missing score.
    spread = np.fmax.reduce(scores) - np.fmin.reduce(scores)
    rounding = 1e-12 * np.fmax.reduce(np.abs(scores))
    holds = np.isfinite(bounds) & (spread <= bounds + rounding)
    is_broken = ~holds & ~np.isnan(spread)
    if is_broken.any():
        step = is_broken.argmax()
        raise ValueError(
            f"The scores differ by {spread[step]:g} at {show(rows.index[step])}, but "
            f"bound is {bounds[step]:g}. Pass a finite bound that holds for any "
            "outcome."
        )
    return bounds


def _check_no_key_columns(names: list[Hashable]) -> None:
    """Refuse the columns with which utilsforecast's `evaluate` labels its rows."""
    for name in names:
        if name in ("unique_id", "cutoff", "metric"):
            raise ValueError(
                f"The column {name!r} labels the rows, but every column is taken for a "
                "candidate's scores. Make the series the index, and drop other labels."
            )


def _describe_score(name: Hashable) -> str:
    """Return the words with which a message about a candidate's scores begins."""
    return f"The score of {name!r}"
