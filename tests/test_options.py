"""Options are declared once, and checked wherever they enter."""

import inspect
from dataclasses import fields

import numpy as np
import pytest
from sktime.forecasting.naive import NaiveForecaster

import sktime_ssre as ssre
from sktime_ssre._core.decision.options.groups import (
    DecisionOptions,
    SelectorOptions,
    WorkerOptions,
)
from tests.support import monthly, naive_selector

DECLARED = {
    each.name: each.default
    for group in (DecisionOptions, SelectorOptions, WorkerOptions)
    for each in fields(group)
}
SEARCH = ssre.SequentialGridSearchCV(
    NaiveForecaster(), None, {"sp": [1, 4]}, backend=None
)
Y = monthly(n=16)


def defaults(entry_point):
    return {
        p.name: p.default for p in inspect.signature(entry_point).parameters.values()
    }


@pytest.mark.parametrize(
    "entry_point",
    [
        ssre.compare_forecasts,
        ssre.SequentialForecastSelector,
        ssre.SequentialGridSearchCV,
    ],
)
def test_signatures_have_every_decision_option_at_its_default(entry_point):
    declared = {each.name: each.default for each in fields(DecisionOptions)}
    assert declared.items() <= defaults(entry_point).items()


def test_every_parameter_of_a_selector_is_declared():
    own = {
        *defaults(ssre.SequentialForecastSelector),
        *defaults(ssre.SequentialGridSearchCV),
    }
    others = {"forecaster", "forecasters", "param_grid", "scoring", "n_jobs"}
    assert own - others == set(DECLARED)


@pytest.mark.parametrize("name", DECLARED)
def test_the_text_false_is_refused_by_name(name):
    value = False if name == "memory" else "False"  # Any text can name a folder.
    with pytest.raises((ValueError, TypeError), match=name):
        SEARCH.clone().set_params(**{name: value}).fit(Y)


@pytest.mark.parametrize(
    ("value", "route"),
    [(1, "own update"), (np.True_, "own update"), (0, "closed form")],
)
def test_other_spellings_of_a_flag_keep_their_meaning(value, route):
    assert route in naive_selector(trust_update=value).fit(Y).cv_results_["route"][0]
