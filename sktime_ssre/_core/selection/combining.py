"""Forecasts as the weighted mean of several winners' forecasts."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from sktime_ssre._core.backtest.data.pools import Dataset
from sktime_ssre._core.backtest.winners.predict_calls import (
    Answer,
    PredictCall,
)
from sktime_ssre._core.backtest.winners.serving import answer
from sktime_ssre._core.backtest.winners.winner import Winner
from sktime_ssre._core.common import Array
from sktime_ssre._core.selection.joining import normal_distribution

#: The levels at which a combination's quantiles must be those of a normal.
_LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
_CURE = "Use predict_quantiles or predict_interval, or combine=False."


def combined_forecast(
    members: Sequence[tuple[Winner, float]],
    data: Dataset,
    question: PredictCall,
) -> dict[Hashable, Answer]:
    """Return each series' forecast by its key, given the winners and their weights.

    Points and quantiles are weighted means. For normal members such quantiles are those
    of a normal whose standard deviation is the weighted mean of theirs.

    Raises
    ------
    NotImplementedError
        If a variance or a distribution is asked for that has no closed form.
    """
    if len(members) == 1:
        winner, _ = members[0]
        return answer(winner, data, question)
    weights = [weight for _, weight in members]

    def mean_forecast(
        method: str, power: float = 1, /, **options: object
    ) -> dict[Hashable, Answer]:
        asked = replace(question, method=method, options=options)
        by_member = [answer(winner, data, asked) for winner, _ in members]
        # A reconciler adds totals, which the other members may lack.
        keys = [key for key in by_member[0] if all(key in of for of in by_member)]
        return {
            key: _weighted_mean([of[key] for of in by_member], weights, power)
            for key in keys
        }

    method, options = question.method, question.options
    if method not in ("predict_var", "predict_proba"):
        return mean_forecast(method, **options)
    if options.get("cov"):
        raise NotImplementedError(
            "A combination averages the quantiles of each horizon alone, so it has no "
            f"covariance between horizons. {_CURE}"
        )
    points = mean_forecast("predict")
    deviations = mean_forecast("predict_var", 0.5, cov=False)
    for key, quantiles in mean_forecast("predict_quantiles", alpha=_LEVELS).items():
        if not _is_normal(points[key], deviations[key], quantiles):
            raise NotImplementedError(
                "A combination averages its members' quantiles. These are not all "
                "normal around their point forecasts, so there is no variance or "
                f"distribution in closed form that agrees with the average. {_CURE}"
            )
    variances = {
        key: of._replace(values=of.values**2) for key, of in deviations.items()
    }
    if method == "predict_var":
        return variances
    return {
        key: point._replace(
            values=normal_distribution(point.frame(), variances[key].frame())
        )
        for key, point in points.items()
    }


def _weighted_mean(
    answers: Sequence[Answer], weights: Sequence[float], power: float
) -> Answer:
    """Return the mean of some forecasts to a power, labelled as the first one is."""
    first = answers[0]
    mean = sum(
        weight * _values_like(each, first) ** power
        for each, weight in zip(answers, weights, strict=True)
    )
    why_fallback = next(filter(None, (each.why_fallback for each in answers)), None)
    return first._replace(values=mean, why_fallback=why_fallback)


def _values_like(own: Answer, first: Answer) -> Array:
    """Return a member's numbers, with its columns in the order of the first one's."""
    if own.values.shape[1] > 1 and not own.columns.equals(first.columns):
        places = own.columns.get_indexer(first.columns)
        return own.values if (places < 0).any() else own.values[:, places]
    return own.values


def _is_normal(point: Answer, deviation: Answer, quantiles: Answer) -> bool:
    """Tell whether quantiles at `_LEVELS` are those of a normal distribution."""
    mean, sigma = point.values[..., None], deviation.values[..., None]
    actual = quantiles.values.reshape(len(mean), -1, len(_LEVELS))
    errors = np.abs(actual - mean - sigma * ndtri(_LEVELS))
    allowed_errors = 1e-4 * sigma + 1e-12 * np.abs(mean)
    return not (errors > allowed_errors).any()
