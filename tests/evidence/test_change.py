"""The monitor's detector against a plain loop."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sktime_ssre._core.evidence.base import Bets
from sktime_ssre._core.evidence.change import ChangeDetector
from tests.support import RATES, WEIGHTS, loop_scale, seeds


def first_alarm(D, stakes, level, dependence=False, cuts=()):
    """Return the step of the first alarm, and the alarm. Each challenger scores 1."""
    detector = ChangeDetector(len(D), dependence)
    for steps in filter(len, np.split(np.arange(D.shape[1]), cuts)):
        scores = np.stack([1 + D[:, steps], np.ones_like(D[:, steps])])
        bets = Bets(D[:, steps], scores, stakes[:, steps])
        if alarm := detector.advance(bets, np.ones(len(steps)), 1, level):
            return steps[alarm.step], alarm
    return D.shape[1], None


def loop_alarm(D, stakes, level):
    """Return the step, challenger and statistic of an alarm, and the change's step."""
    M, C = np.zeros((len(D), 9)), np.ones((len(D), 9))
    began = np.zeros((len(D), 9), dtype=int)
    for t in range(D.shape[1]):
        for i in range(len(D)):
            b, c, _ = loop_scale(D[i, : t + 1], stakes[i])
            factors = 1 + np.minimum(RATES, 0.95 * c / b) * D[i, t] / c
            began[i, C[i] <= 1] = t
            M[i], C[i] = (M[i] + 1) * factors, np.maximum(C[i], 1) * factors
        i = (M @ WEIGHTS).argmax()
        if (M @ WEIGHTS).mean() >= level and C[i] @ WEIGHTS >= 3:
            return t, i, (M @ WEIGHTS).mean(), began[i, (C[i] * WEIGHTS).argmax()]
    raise AssertionError("These data should raise an alarm.")


@given(seeds, st.sampled_from([0, 1e3, 1e9]), st.integers(0, 100))
def test_the_alarm_equals_a_plain_loop(seed, blow_up, cut):
    rng = np.random.default_rng(seed)
    D, stakes = rng.uniform(-1, 0.8, size=(2, 220)), np.ones((2, 220))
    D[:, 60:] = rng.uniform(-0.2, 1, size=(2, 160))
    D[0, 5], stakes[0, 5] = -blow_up, 1 + blow_up
    step, challenger, statistic, change = loop_alarm(D, stakes, 50)
    found_step, alarm = first_alarm(D, stakes, 50, cuts=[cut])
    assert (found_step, alarm.challenger) == (step, challenger)
    assert alarm.statistic == pytest.approx(statistic)
    since = D[challenger, change : step + 1]
    assert alarm.change == pytest.approx((len(since), 1 + since.mean(), 1))


@pytest.mark.parametrize("step", [0, 3, 30])
def test_a_blow_up_neither_raises_an_alarm_nor_silences_a_later_one(step):
    rng = np.random.default_rng(0)
    D, stakes = rng.uniform(-1, 0.2, size=(1, 900)), np.ones((1, 900))
    D[0, step], stakes[0, step] = -1e9, 1e9
    D[:, 600:] *= -1
    assert 600 < first_alarm(D, stakes, 100, dependence=True)[0] < 800


def test_tempering_holds_back_false_alarms_under_dependence():
    rng, steps = np.random.default_rng(1), {True: [], False: []}
    for _ in range(40):
        D = np.tanh(np.convolve(rng.normal(size=3000), np.ones(8) / 3, "valid"))[None]
        for tempered, found in steps.items():
            found.append(first_alarm(D, np.ones_like(D), 200, tempered)[0])
    assert np.mean(steps[False]) < 100
    assert np.mean(steps[True]) > 2 * np.mean(steps[False])
