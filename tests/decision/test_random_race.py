"""The race over cells in random order, on given scores."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.sampling.cell_race import RandomRace
from sktime_ssre._core.decision.steps.chunks import Steps
from sktime_ssre._core.evidence.interval import random_order_interval
from sktime_ssre._core.evidence.random_order import cell_sizes, draw_order
from tests.support import RATES, WEIGHTS, seeds


def raced(scores, sizes, pilot=16, **options):
    scores, ones = np.asarray(scores, float), np.ones(len(sizes))
    race = RandomRace(
        range(scores.shape[1]),
        DecisionOptions(**options),
        np.asarray(sizes),
        ones,
        pilot,
    )
    while not race.finished:
        race.advance(Steps(scores[race.n_steps :, race.racing].T, ones[race.n_steps :]))
    return race


def loop(scores, sizes, a):
    """Return the e-values after each draw, and when each candidate was dropped."""
    n, k = scores.shape
    x, wealth, left, trace = scores / sizes[:, None], np.ones((k, 9)), {}, []

    def projected(t):
        return scores[:t].sum(axis=0) + sizes[t:].sum() * x[:t].mean(axis=0)

    for t in range(n):
        racing = [i for i in range(k) if i not in left]
        for i in racing if t >= 16 else ():
            j = min((j for j in racing if j != i), key=projected(t).__getitem__)
            Y = (
                x[t, i]
                - a * x[t, j]
                + (scores[:t, i] - a * scores[:t, j]).sum() / sizes[t:].sum()
            )
            wealth[i] *= 1 + np.array(RATES) * Y / max(
                abs(x[:t, i] - a * x[:t, j]).max(), -Y
            )
        trace.append(wealth @ WEIGHTS)
        leader = min(racing, key=projected(t + 1).__getitem__)
        if t + 1 < n:
            left |= {i: t + 1 for i in racing if i != leader and trace[-1][i] >= 9}
        if len(left) == k - 1:
            break
    return np.array(trace), left


def test_check_values():
    scores = [(4, 2, 3), (2, 1, 2), (6, 3, 2), (3, 1, 2), (5, 2, 4), (1, 2, 1)]
    e = np.exp(
        raced(scores, [2.0, 1, 3, 1, 2, 1], pilot=2, stop_early=False).log_e_values
    )
    assert_allclose(e[2], [1.716678, 1.023889, 0.976111], atol=5e-7)
    assert_allclose(e[5], [64.748202, 0.279504, 9.373791], atol=5e-7)


@given(seeds, st.sampled_from([0, 0.05]))
def test_it_equals_a_plain_loop(seed, tolerance):
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(size=90)
    scores = sizes[:, None] * rng.gamma(5, [1, 1.02, 1.3, 2, 1.1], size=(90, 5))
    race, (e, left) = (
        raced(scores, sizes, tolerance=tolerance),
        loop(scores, sizes, 1 - tolerance),
    )
    assert_allclose(np.exp(race.log_e_values), e, rtol=1e-9)
    assert race.exit_steps == left
    assert race.draws().projected.argmin() in race.racing


def test_sizes_and_the_first_draw():
    sizes = cell_sizes(np.array([6.0, 2, 0, 0, np.nan]), np.array([0, 0, 1, 1, 2]))
    assert_allclose(sizes, [2.5, 1.5, 0.01, 0.01, 1])
    rng = np.random.default_rng(0)
    first = np.bincount([draw_order(sizes, rng)[0] for _ in range(4000)], minlength=5)
    assert_allclose(first / 4000, sizes / sizes.sum(), atol=0.025)


def population(rng, n=400):
    sizes = rng.lognormal(size=n)
    return sizes[:, None] * rng.gamma(4, size=(n, 2)), sizes


@pytest.mark.slow
@pytest.mark.parametrize("simultaneous", [False, True])
def test_a_candidate_that_ties_exactly_is_rarely_dropped(simultaneous):
    rng = np.random.default_rng(0)
    scores, sizes = population(rng, 200)
    scores /= scores.sum(axis=0)
    orders = (draw_order(sizes, rng) for _ in range(150))
    exits = [
        raced(scores[o], sizes[o], simultaneous=simultaneous).exit_steps for o in orders
    ]
    assert np.mean([bool(e) if simultaneous else 0 in e for e in exits]) <= 1 / 9


def test_the_interval_covers_the_full_mean_and_ends_on_it():
    rng, missed = np.random.default_rng(1), []
    scores, sizes = population(rng)
    D, ones = scores[:, 0] - scores[:, 1], np.ones(len(sizes))
    draws = raced(scores, sizes, stop_early=False).draws()
    for _ in range(300):
        o = draw_order(sizes, rng)
        own = draws._replace(sizes=sizes[o], remaining=sizes.sum() - sizes[o].cumsum())
        mean, radius = random_order_interval(own.estimates(D[o], ones), len(D), 0.9)
        missed.append((abs(mean - D.mean()) > radius + 1e-9).any())
    assert np.mean(missed) <= 0.1
    assert (mean[-1], radius[-1]) == (pytest.approx(D.mean()), 0)
    assert radius[200] < np.std(D) / 3
