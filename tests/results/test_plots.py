import re
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sktime_ssre import (
    SequentialComparison,
    compare_forecasts,
    compare_scores,
    planning,
)
from sktime_ssre._core.results.plots.style import labels
from tests.support import make_panel, monthly, naive_selector, noisy_forecasts

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
KINDS = ["e_values", "difference", "race"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_trace_has_dates_a_boundary_and_the_stopping_point():
    selector = naive_selector().fit(monthly())
    _, given = plt.subplots()
    ax = selector.plot(ax=given)
    assert ax is given and ax.get_yscale() == "log"
    assert_allclose(ax.lines[1].get_ydata(), selector.e_values_["last"])
    assert ax.lines[0].get_xdata()[0] == np.datetime64("2003-01-01")
    assert legend(ax)[2:] == ["boundary, 9", "undecided region", "decision"]


def test_the_difference_is_cumulative():
    result = naive_selector(stop_early=False).fit(monthly()).result_
    ax = result.plot("difference")
    assert_allclose(
        ax.lines[0].get_ydata(),
        (result.scores["last"] - result.scores["season"]).cumsum(),
    )
    assert "asymptotic" in legend(ax)[1]


def test_fifty_candidates():
    _, y, f = noisy_forecasts(0, 300, np.linspace(0, 3, 50))
    result = compare_forecasts(y, f, scoring="absolute_error")
    assert "45 others" in legend(result.plot())
    names = [tick.get_text() for tick in result.plot("race").get_yticklabels()]
    assert names == list(result.candidates.sort_values("rank").index)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [1, 4000])
def test_huge_e_values_and_awkward_names(kind, n):
    scores = {r"$\bad{$": np.ones(n), "_hidden": np.zeros(n)}
    ax = compare_scores(scores, bound=1, stop_early=False).plot(kind)
    texts = legend(ax)
    if kind == "e_values" and n > 1:
        assert texts[0].startswith("_hidden") and texts[1].endswith("e1159")
        assert ax.get_ylim()[1] < 1e8


def test_the_panel_overview_counts_every_series():
    ax = naive_selector(scoring="mae").fit(make_panel([72, 8, 61])).plot()
    assert sum(bar.get_width() for bar in ax.patches) == 3
    assert ax.get_title("left") == "2 of 3 series decided"


def test_the_omega_plot():
    ax = planning.compare_omegas([1, 1, -1] * 50).plot()
    assert [text.split(", ")[1] for text in legend(ax)] == [
        "supported",
        "supported",
        "too large",
    ]


def test_clear_errors(monkeypatch):
    result = compare_scores({"a": [1], "b": [2]})
    with pytest.raises(ValueError, match="kind must be one of"):
        result.plot("pie")
    with pytest.raises(ValueError, match="nothing to plot"):
        SequentialComparison(["a", "b"]).result.plot()
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        result.plot()


LONG = [
    f"forecaster__smoothing_level={a}, forecaster__smoothing_seasonal={b}"
    for a in (0.1, 0.7)
    for b in (0.05, 0.3)
]
FIGURES = {
    "own": None,
    "plain": {},
    "narrow": {"figsize": (4, 4)},
    "narrow and constrained": {"figsize": (4, 4), "layout": "constrained"},
}


@pytest.mark.parametrize("figure", FIGURES.values(), ids=FIGURES)
@pytest.mark.parametrize("kind", KINDS)
def test_the_long_names_of_a_grid_stay_apart_and_inside_the_figure(kind, figure):
    forecasts = {name: 1 + place for place, name in enumerate(LONG)}
    result = compare_forecasts(np.zeros(120), forecasts, scoring="mae")
    ax = result.plot(kind, ax=None if figure is None else plt.subplots(**figure)[1])
    ax.figure.canvas.draw()
    drawn, page = ax.get_tightbbox(), ax.figure.bbox.padded(1)
    assert page.contains(*drawn.p0) and page.contains(*drawn.p1)
    assert ax.bbox.width > page.width / 4
    if kind != "difference":
        texts = ax.get_yticklabels() if kind == "race" else ax.get_legend().get_texts()
        found = [re.findall(r"0\.\d+", text.get_text())[:2] for text in texts[:4]]
        assert found == [re.findall(r"0\.\d+", name) for name in LONG]


@given(
    st.lists(st.text("ab_=, 0.5", max_size=90), min_size=2, max_size=6, unique=True),
    st.integers(16, 60),
)
def test_shortened_names_fit_and_differ(names, width):
    short = labels(names, width)
    assert len(set(short)) == len(names) and max(map(len, short)) <= width


def test_a_name_never_shows_part_of_a_number():
    assert labels(["ARIMA with 1234567 lags, and 7654321 more"], 30) == [
        "ARIMA with …d 7654321 more"
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_the_axis_says_which_of_a_steps_times_it_shows(kind):
    for fh, expected in [(1, ""), ([1, 2], "first target time of each fold")]:
        result = naive_selector().fit(monthly(), fh=fh).result_
        assert result.plot(kind).get_xlabel() == expected


def test_the_gaps_are_the_default_plot_of_a_final_test():
    _, y, f = noisy_forecasts(0, 80, (1.5, 0, 0.1))
    result = compare_forecasts(y, f, scoring="mae", final_test=True)
    ax, ranked = result.plot(), result.candidates.sort_values("rank")
    assert legend(ax) == ["still in the set", "dropped", "90% interval"]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == list(ranked.index)
    ends = [line[:, 0] for bars in ax.collections for line in bars.get_segments()]
    assert_allclose(ends, ranked[["gap_lower", "gap_upper"]])
    assert "boundary, 9" not in legend(result.plot("e_values"))
    with pytest.raises(ValueError, match="final_test=True"):
        compare_forecasts(y, f).plot("gaps")


def test_the_e_values_are_the_default_plot_after_an_early_drop():
    selector = naive_selector(final_test=True).fit(monthly(n=150))
    assert "boundary, 36" in legend(selector.plot())
    assert legend(selector.result_.plot("gaps")) == ["still in the set", "dropped"]
