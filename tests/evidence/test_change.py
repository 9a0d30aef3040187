import numpy as np
import pytest

from sktime_ssre._core.evidence.base import Bets
from sktime_ssre._core.evidence.change import ChangeDetector
from tests.support import RATES, WEIGHTS


def test_the_alarm_equals_a_plain_loop():
    D = np.random.default_rng(0).uniform(-0.8, 1, size=(2, 400))
    wealth = np.zeros((2, 9))
    means = []
    for column in D.T:
        wealth = (wealth + 1) * (1 + np.outer(column, RATES))
        means.append((wealth @ WEIGHTS).mean())
    step, statistics = ChangeDetector(2, False).advance(
        Bets(D, np.ones_like(D)), 1, 500
    )
    assert step == np.argmax(np.array(means) >= 500) > 0
    assert statistics.mean() == pytest.approx(means[step])


def test_tempering_holds_back_false_alarms_under_dependence():
    rng, steps = np.random.default_rng(1), {True: [], False: []}
    for _ in range(40):
        D = np.tanh(np.convolve(rng.normal(size=3000), np.ones(8) / 3, "valid"))[None]
        for tempered, found in steps.items():
            alarm = ChangeDetector(1, tempered).advance(
                Bets(D, np.ones_like(D)), 1, 200
            )
            found.append(alarm[0] if alarm else D.size)
    assert np.mean(steps[False]) < 100
    assert np.mean(steps[True]) > 2 * np.mean(steps[False])
