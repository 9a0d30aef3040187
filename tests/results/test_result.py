import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ttest_1samp

from sktime_ssre import compare_forecasts, compare_scores
from tests.support import monthly, naive_selector, noisy_forecasts


def words(result, **options):
    return " ".join(result.summary(**options).split())


def test_the_summary_says_who_when_and_at_what_risk():
    result = naive_selector(scoring="absolute_error").fit(monthly()).result_
    text = words(result)
    assert text.startswith(
        f"Decided after {result.n_steps} steps, at {result.decided_at}:"
    )
    for part in (
        "'season' is the better",
        "at most 11.1%",
        "exact:",
        "rewards the median",
    ):
        assert part in text


def test_a_tolerance_is_not_called_better():
    text = words(
        compare_forecasts([1] * 9, {"a": 2, "b": 2}, scoring="mae", tolerance=0.05)
    )
    assert "'a' is within tolerance" in text
    assert "better forecast" not in text


@pytest.mark.parametrize("evidence", ["guarded", "calibrated"])
def test_the_steps_to_settle_are_about_right(evidence):
    scores = {"a": np.tile([0.6, 0.0], 2000), "b": np.tile([0.0, 0.5], 2000)}
    needed = compare_scores(scores, bound=1, evidence=evidence).n_steps - 100
    early = compare_scores(
        {name: s[:100] for name, s in scores.items()}, bound=1, evidence=evidence
    )
    said = re.search(r"roughly ([\d,]+) more observations", words(early)).group(1)
    assert int(said.replace(",", "")) == pytest.approx(needed, rel=0.1)
    assert words(early).startswith("Undecided after 100 steps: 'b' leads")


def test_a_tie_is_not_promised_an_end():
    text = words(compare_scores({"a": [1, 0] * 30, "b": [0, 1] * 30}, bound=1))
    assert "would not settle it" in text


def test_the_diebold_mariano_line():
    _, y, f = noisy_forecasts(0, 64)
    result = compare_forecasts(y, f, stop_early=False)
    D = (y - f["f1"]) ** 2 - (y - f["f0"]) ** 2
    # Without overlap, the corrected test is Student's own.
    test = ttest_1samp(D, 0)
    text = words(result, diebold_mariano=True)
    assert f"statistic {test.statistic:.2f}, two-sided p = {test.pvalue:.2g}" in text
    assert "not valid after early stopping" not in text
    stopping = words(compare_forecasts(y, f), diebold_mariano=True)
    assert "not valid after early stopping" in stopping
    assert "Diebold" not in result.summary()


def test_the_interval_is_around_the_running_mean():
    past, y, f = noisy_forecasts(1, 2000)
    result = compare_forecasts(y, f, y_train=past, stop_early=False)
    interval = result.interval()
    assert_allclose(
        interval["mean"], (result.scores["f1"] - result.scores["f0"]).expanding().mean()
    )
    assert np.isinf(interval["upper"][:19]).all()
    assert 0 < interval["lower"].iloc[-1] < 0.8**2 < interval["upper"].iloc[-1] < 1
    assert_allclose(result.interval("f0", "f1")["upper"], -interval["lower"])
    assert (result.interval(coverage=0.99)["upper"] > interval["upper"])[19:].all()
    with pytest.raises(ValueError, match="not one of the candidates"):
        result.interval("f9")


def test_names_stay_text_in_html():
    names = ["<script>alert(1)</script>", 'a & "b"']
    html = compare_scores(dict(zip(names, [[1, 2], [2, 3]], strict=True)))._repr_html_()
    assert "<script>" not in html
    assert html.count("&lt;script&gt;alert(1)&lt;/script&gt;") == 4


def test_a_weighted_summary_says_so():
    result = compare_scores({"a": [1, 2, 3], "b": [2, 1, 1]}, weights=[1, 0, 1])
    assert "and 2 of the 3 steps count" in words(result)
