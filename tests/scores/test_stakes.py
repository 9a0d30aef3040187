"""No outcome may lose more than an exact stake, and one loses about as much."""

import numpy as np
import pandas as pd
import pytest
import skpro.distributions as skd
from hypothesis import given, settings
from hypothesis import strategies as st

from sktime_ssre._core.scores import point
from sktime_ssre._core.scores.base import UNBOUNDED, Region
from sktime_ssre._core.scores.distribution import CRPS, LogScore
from sktime_ssre._core.scores.encoding import encode_distribution
from sktime_ssre._core.scores.quantile import interval_score, pinball
from tests.support import seeds

FIRST, SECOND = np.array([0, 1]), np.array([1, 0])


def check(score, forecasts, support, share=0.0, tight=True, n=400):
    region, prepared = Region(support), score.prepare(forecasts)
    assert score.is_exact(region)
    stakes = score.stakes(prepared, FIRST, SECOND, region)
    if share:
        stakes = score.tolerant_stakes(stakes, prepared, FIRST, SECOND, share)
    grid = np.r_[-1e3, np.linspace(-8, 12, n), 1e3]
    if region.bounded:
        grid = np.linspace(*support, n)
    losses = np.array([score.losses(np.full((1, 1), y), prepared) for y in grid])
    worst = np.maximum(
        ((1 - share) * losses[:, SECOND] - losses[:, FIRST]).max(axis=0), 0
    )
    assert (worst <= stakes * (1 + 1e-9) + 1e-6).all()
    if tight and not share:
        assert (stakes <= 1.03 * worst + 0.01).all()


@pytest.mark.parametrize(
    "score",
    [
        point.SquaredError(),
        point.AbsoluteError(),
        point.PercentageError(1),
        point.PercentageError(2),
        point.PercentageError(1, eps=1.5),
        point.PercentageError(2, eps=1.5),
        point.SquaredLogError(),
        point.Linex(0.7, 2),
        point.Tweedie(1),
        point.Tweedie(2),
        point.Tweedie(1.5),
        point.Asymmetric(0, (2, 1), (1, 3)),
        point.Asymmetric(0.5, (2, 1), (1, 3)),
        point.CustomScore(lambda y, p: np.abs(y - p) ** 3),
    ],
    ids=lambda score: score.name,
)
@given(seeds, st.sampled_from([0, 0.05, 0.5]))
def test_point_scores_on_a_support(score, seed, share):
    forecasts = np.random.default_rng(seed).uniform(0.2, 5, size=(2, 1, 1, 1))
    check(score, list(forecasts), (0.5, 4.0), share, tight="asym" not in score.name)


@pytest.mark.parametrize(
    "score",
    [
        point.AbsoluteError(),
        pinball(0.9),
        pinball([0.1, 0.5, 0.99]),
        interval_score(0.8),
    ],
    ids=["absolute", "one level", "three levels", "interval"],
)
@given(seeds, st.sampled_from([UNBOUNDED, (0.0, 2.0)]), st.sampled_from([0, 0.05]))
def test_quantile_scores(score, seed, support, share):
    width = max(len(score.levels), 1)
    forecasts = np.random.default_rng(seed).normal(1, 2, size=(2, 1, 1, width))
    check(score, list(forecasts), support, share, tight=width == 1)


@pytest.mark.parametrize("power", [1, 2])
@given(seeds)
def test_a_percentage_error_with_eps_has_an_exact_stake_across_zero(power, seed):
    forecasts = np.random.default_rng(seed).uniform(-3, 3, size=(2, 1, 1, 1))
    score = point.PercentageError(power, eps=0.5)
    check(score, list(forecasts), (-2.0, 2.0), tight=False)


@pytest.mark.parametrize(
    "score",
    [point.SquaredLogError(), point.Tweedie(1), point.Tweedie(1.5)],
    ids=lambda score: score.name,
)
def test_a_stake_covers_a_zero_that_is_within_reach(score):
    """A series of 0s and 100s has a floor of 50, which must not hide the 0."""
    forecasts = np.array([90.0, 99.0]).reshape(2, 1, 1, 1)
    stakes = score.stakes(forecasts, FIRST, SECOND, Region(reach=100.0, floor=50.0))
    at_zero = score.losses(np.zeros((1, 1)), forecasts)
    assert stakes[0] == pytest.approx(at_zero[1] - at_zero[0])


@given(seeds)
def test_binary_log_loss(seed):
    forecasts = np.random.default_rng(seed).uniform(size=(2, 1, 1, 1))
    check(point.BinaryLogLoss(), list(forecasts), (0.0, 1.0))


@given(seeds, st.sampled_from(["crps", "bounded crps", "bounded log"]), st.booleans())
def test_normal_distributions(seed, case, equal_spread):
    forecasts = np.random.default_rng(seed).uniform(0.3, 3, size=(2, 1, 1, 2))
    if equal_spread:
        forecasts[..., 1] = 1
    score = LogScore() if "log" in case else CRPS()
    check(score, list(forecasts), (0.0, 3.0) if "bounded" in case else UNBOUNDED)


@settings(max_examples=12)
@given(seeds, st.sampled_from([UNBOUNDED, (0.0, 3.0)]))
def test_crps_of_any_distributions(seed, support):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(0.5, 2, size=(2, 1, 1))
    sample = pd.DataFrame(
        rng.normal(1, 2, 9), pd.MultiIndex.from_product([range(9), [0]])
    )
    laws = [skd.Laplace(a, b), skd.Gamma(b, a), skd.Poisson(a), skd.Normal(b, a)]
    laws.append(skd.Empirical(sample))
    check(
        CRPS(), [encode_distribution(laws[i]) for i in rng.permutation(5)[:2]], support
    )


def test_the_general_log_score_stake_agrees_with_the_normal_one():
    region = Region(reach=np.full((1, 1), 2.5))
    normals = [skd.Normal([[0.0]], 1.0), skd.Normal([[0.5]], 2.0)]
    students = [
        skd.TDistribution([[0.0]], 1.0, 1e7),
        skd.TDistribution([[0.5]], 2.0, 1e7),
    ]
    score = LogScore()
    exact, searched = (
        score.stakes(
            score.prepare([encode_distribution(law) for law in laws]),
            FIRST,
            SECOND,
            region,
        )
        for laws in (normals, students)
    )
    np.testing.assert_allclose(searched, exact, rtol=0.01)
