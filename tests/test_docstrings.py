"""Public docstrings describe every parameter in place, and its true default."""

import inspect
import re
from dataclasses import fields

import pytest

import sktime_ssre
from sktime_ssre import planning
from sktime_ssre._core.decision.options.groups import DecisionOptions

#: These come from the package, and are not built by hand.
RESULTS = {"SelectionResult", "GroupedResult", "CandidateError"}
RESULTS |= {"StoppingPlan", "RootEstimate", "OmegaComparison"}
#: The decision options that an entry point refuses.
REFUSED = {
    "compare_scores": {"support"},
    "plan_stopping": {"benchmark", "support", "stop_early", "final_test"},
    "SequentialComparison": {"final_test"},
}
#: sktime's contract describes these.
INHERITED = {"set_params", "get_tag", "get_test_params"}
ENTRY = re.compile(r"^(\w+) : (.*)\n((?: {4}.*\n?)+)", re.MULTILINE)


def public_callables():
    for module in (sktime_ssre, planning):
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value) and name not in RESULTS:
                yield name, value
            for own, method in inspect.getmembers(value, inspect.isroutine):
                ours = (getattr(method, "__module__", "") or "").startswith(
                    "sktime_ssre"
                )
                if (
                    inspect.isclass(value)
                    and ours
                    and own[0] != "_"
                    and own not in INHERITED
                ):
                    yield f"{name}.{own}", method


PUBLIC = dict(public_callables())


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_is_described_in_place(name):
    parameters = inspect.signature(PUBLIC[name]).parameters
    defaults = {own: p.default for own, p in parameters.items()}
    if "options" in defaults and "." not in name:
        defaults |= {each.name: each.default for each in fields(DecisionOptions)}
    text = inspect.getdoc(PUBLIC[name])
    described = {own: (kind, words) for own, kind, words in ENTRY.findall(text)}
    for own in defaults.keys() - {"self", "options"} - REFUSED.get(name, set()):
        kind, words = described[own]
        assert not words.strip().startswith("As in")
        if defaults[own] not in (None, inspect.Parameter.empty, "deprecated"):
            shown = repr(defaults[own]).replace("'", '"')
            assert kind.endswith(f"default={shown}"), own


@pytest.mark.parametrize("module", [sktime_ssre, planning], ids=["package", "planning"])
def test_public_names_show_their_source_and_their_whole_docstring(module):
    for name in set(module.__all__) - {"planning"}:
        value = getattr(module, name)
        assert re.search(rf"^(class|def) {name}\b", inspect.getsource(value), re.M)
        assert not re.search(r"^ *\{[\w.]+\}$", inspect.getdoc(value), re.M), name
