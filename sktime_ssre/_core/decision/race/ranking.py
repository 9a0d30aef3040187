"""Who is best in each group of a race, and whether that is decided."""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.race.race import Race


class Ranking(NamedTuple):
    """The outcome of a race as it stands. Arrays are (n_groups, n_candidates)."""

    #: The candidates from best to worst.
    order: Array
    #: Whether each candidate was dropped, failed, or is ruled out at the last step.
    is_out: Array
    #: Whether each candidate is in the confidence set.
    in_set: Array
    #: Whether the evidence has ruled out all but the best, (n_groups,).
    is_decided: Array
    #: What says who leads, among those that are racing.
    losses: Array
    #: The p-value against each candidate; None without a final test.
    p_values: Array | None


def rank(race: Race, losses: Array | None = None) -> Ranking:
    """Rank the candidates of each group, without changing the race.

    Those that failed come last, and a benchmark that still stands comes first. The rest
    rank by how long they stayed and then by their loss, so that two losses are only
    compared over the same steps.

    Parameters
    ----------
    race : Race
        The race, at any step.
    losses : array of shape (n_groups, n_candidates), optional
        What to rank by, in place of the race's own losses.
    """
    options = race.options
    groups = np.arange(len(race.group_steps))
    race_losses = race.losses
    p_values = is_refuted = by_benchmark = None
    if race.final is not None:
        final_losses = race.final.losses(race.is_racing, race.may_lead)
        race_losses = np.where(race.is_racing, final_losses, race.losses)
        p_values = race.final.candidate_p_values(
            race.is_racing, race.log_e, options.simultaneous
        )
        levels = options.final_levels(len(race.names))
        is_refuted = p_values <= levels
        if race.benchmark is not None:
            to_benchmark = race.final.p_values[..., [race.benchmark]]
            by_benchmark = to_benchmark <= levels[:, None]
    elif not options.stop_early:
        # Nobody was dropped on the way, so the last step's evidence judges.
        is_refuted = race.log_e >= race.log_boundaries
        by_benchmark = race.refuted_by_benchmark(race.pair_log_e[..., None])

    is_out = ~race.is_racing
    if is_refuted is not None:
        is_out |= race.may_be_dropped(
            groups,
            is_refuted[..., None],
            by_benchmark,
            race_losses[..., None],
            race.group_steps[:, None],
        )[..., 0]

    # The last of these keys counts most.
    sort_keys = [race_losses if losses is None else losses]
    if options.stop_early:
        sort_keys.append(~race.is_racing)
    sort_keys.append(-race.candidate_steps)
    if race.benchmark is not None:
        is_benchmark = np.arange(len(race.names)) == race.benchmark
        sort_keys.append(is_out | ~is_benchmark)
    if race.failures:
        sort_keys.append(_has_failed(race))
    order = np.lexsort(sort_keys, axis=1)

    in_set = ~is_out
    in_set[groups, order[:, 0]] = True
    is_decided = (in_set.sum(axis=1) == 1) & (len(race.names) > 1)
    ranking = Ranking(order, is_out, in_set, is_decided, race_losses, p_values)
    return _allowing_for_failures(race, ranking) if race.failures else ranking


def out_by_block_cap(race: Race) -> Array:
    """Mark the (n_groups, n_candidates) that only the cap on a crisis has dropped."""
    final = race.final
    if final is None or np.array_equal(final.p_values, final.p_values_with_crisis):
        return np.zeros(race.is_racing.shape, dtype=bool)
    uncapped = copy(race)
    uncapped.final = final._replace(p_values=final.p_values_with_crisis)
    return rank(race).is_out & ~rank(uncapped).is_out


def _allowing_for_failures(race: Race, ranking: Ranking) -> Ranking:
    """Return the ranking, with no credit or blame taken from a candidate's failure."""
    has_failed = _has_failed(race)
    # Whoever lost to a candidate that then failed may be the best of the rest.
    is_reprieved = np.isin(race.beaten_by, list(race.failures))
    in_set = (ranking.in_set | is_reprieved) & ~has_failed

    # Outlasting a rival that failed is not beating it.
    exit_steps = np.where(ranking.is_out, race.candidate_steps, -1)
    left_last = ranking.is_out & (exit_steps == exit_steps.max(axis=1, keepdims=True))
    last_was_beaten = (left_last & ~has_failed).any(axis=1)

    best = np.arange(len(in_set)), ranking.order[:, 0]
    best_is_alone = (in_set.sum(axis=1) == 1) & in_set[best] & race.is_racing[best]
    return ranking._replace(in_set=in_set, is_decided=best_is_alone & last_was_beaten)


def _has_failed(race: Race) -> Array:
    """Mark the (n_groups, n_candidates) that have failed."""
    has_failed = np.zeros(race.is_racing.shape, dtype=bool)
    has_failed[:, list(race.failures)] = True
    return has_failed
