"""One forecast from several: the mean of some winners, or the series of a panel."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sktime_ssre._core.backtest.data.pools import Dataset
from sktime_ssre._core.backtest.winners.predict_calls import (
    Answer,
    Forecast,
    PredictCall,
)
from sktime_ssre._core.backtest.winners.serving import answer
from sktime_ssre._core.backtest.winners.winner import Winner
from sktime_ssre._core.common import Array
from sktime_ssre._core.input.series import panel_index
from sktime_ssre._core.scores.encoding import encode_distribution

#: The levels at which a combination's quantiles must be those of a normal.
_LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
_CURE = "Use predict_quantiles or predict_interval, or combine=False."


def combined_forecast(
    members: Sequence[tuple[Winner, float]],
    data: Dataset,
    call: PredictCall,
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
        return answer(winner, data, call)
    weights = [weight for _, weight in members]

    def mean_forecast(
        method: str, power: float = 1, /, **options: object
    ) -> dict[Hashable, Answer]:
        asked = replace(call, method=method, options=options)
        by_member = [answer(winner, data, asked) for winner, _ in members]
        # A reconciler adds totals, which the other members may lack.
        keys = [key for key in by_member[0] if all(key in of for of in by_member)]
        return {
            key: _weighted_mean([of[key] for of in by_member], weights, power)
            for key in keys
        }

    method, options = call.method, call.options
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


def join_forecasts(
    answers: Mapping[Hashable, Answer], levels: list[Hashable]
) -> Forecast:
    """Return the series' forecasts as one frame, or as one normal distribution.

    `levels` are the names of the panel's index levels. Distributions that are not
    normal cause a NotImplementedError.
    """
    first = next(iter(answers.values()))
    if not first.is_distribution:
        values = np.concatenate([each.values for each in answers.values()])
        times = {key: each.times for key, each in answers.items()}
        return pd.DataFrame(
            values, panel_index(times, levels), first.columns, copy=False
        )

    normals = {key: each.values for key, each in answers.items()}
    if any(encode_distribution(each).dtype == object for each in normals.values()):
        raise NotImplementedError(
            "Only normal distributions can be joined across a panel. Call "
            "predict_proba on each series' best_forecaster_, or use predict_quantiles."
        )
    means = {key: Answer.of(normal.mean()) for key, normal in normals.items()}
    variances = {key: Answer.of(normal.var()) for key, normal in normals.items()}
    return normal_distribution(
        join_forecasts(means, levels), join_forecasts(variances, levels)
    )


def normal_distribution(mean: pd.DataFrame, variance: pd.DataFrame) -> Forecast:
    """Return the normal distribution with these moments: skpro's, or else sktime's."""
    module = (
        "skpro.distributions" if find_spec("skpro") else "sktime.base._proba._normal"
    )
    sigma = np.sqrt(variance.to_numpy(dtype=float))
    return import_module(module).Normal(
        mean.to_numpy(), sigma, index=mean.index, columns=mean.columns
    )
