"""Stand-ins for what pickles of version 1 name, and the reading of their attributes."""

from __future__ import annotations

import importlib
import sys
from collections import namedtuple
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeAlias

from sktime_ssre._core.storage.fields import Data

_PACKAGE = "sktime_ssre"
#: The old modules, and what a pickle may name in each, separated by spaces.
_MODULES = {
    "_backtest": "",
    "_backtest.datasets": "OneSeries Pool",
    "_backtest.folds": "Folds",
    "_backtest.routes": "",
    "_backtest.routes.naive": "Naive",
    "_backtest.routes.pipeline": "Pipeline",
    "_backtest.routes.regression": "Direct Recursive Trend",
    "_backtest.routes.smoothing": "ETS HoltWinters Theta",
    "_backtest.routes.state_space": "AutoRegression StateSpace",
    "_backtest.runner": "Policy Runner",
    "_backtest.winner": "Winner",
    "_comparison": "",
    "_comparison.batch": "compare_forecasts compare_scores",
    "_comparison.evaluations": "compare_evaluations",
    "_comparison.feed": "Feed",
    "_comparison.judge": "Judge",
    "_comparison.options": "Options",
    "_comparison.race": "Race",
    "_comparison.result": "SelectionResult",
    "_comparison.standing": "Standing",
    "_comparison.stream": "SequentialComparison",
    "_comparison.tape": "Tape",
    "_comparison.watch": "Switch Watch",
    "_evidence": "",
    "_evidence.calibrated": "Calibrated Dependence Scale",
    "_evidence.change": "ChangeDetector LocalDependence",
    "_evidence.published": "RankAverage ScoreRatio",
    "_forecasters": "",
    "_forecasters.contest": "CandidateError Contest",
    "_forecasters.grid_search": "SequentialGridSearchCV",
    "_forecasters.outcome": "Outcome",
    "_forecasters.own_metric": "OwnMetric",
    "_forecasters.panel": "Lost",
    "_forecasters.recursive": "RecursiveScoreForecaster",
    "_forecasters.selector": "SequentialForecastSelector",
    "_forecasters.setup": "Setup",
    "_planning": "",
    "_planning.omega": "OmegaComparison RootEstimate compare_omegas estimate_h",
    "_planning.risk": "boundaries markov_window risks",
    "_planning.stopping": "StoppingPlan plan_stopping",
    "_recursive": "",
    "_recursive.losses": "Expectile GaussianLogScore",
    "_recursive.newton": "NewtonRecursion",
    "_scores": "",
    "_scores.distribution": "CRPS LogScore",
    "_scores.history": "History Known",
    "_scores.metric": "Metric _describe_intervals",
    "_scores.point": "AbsoluteError Asymmetric BinaryLogLoss CustomScore Linex "
    "PercentageError SquaredError SquaredLogError Tweedie",
    "_scores.quantile": "IntervalScore QuantileScore",
    "_scores.scales": "level naive_error squared_iqr variance",
}
#: A stand-in for an object of release 0.1.0. Its attributes are whatever the file held.
Old: TypeAlias = Any
OLD_NAMES = {name for names in _MODULES.values() for name in names.split()}

#: The fields of the old named tuples, which pickle rebuilds from their values.
_TUPLES = {
    "Known": "reach floor seen",
    "Policy": "strategy refit_every trust_update",
    "Switch": "step old new statistic",
}


@cache
def stand_in(name: str) -> type:
    """Return a class without behaviour, in place of an old class or function."""
    if name in _TUPLES:
        return namedtuple(name, _TUPLES[name])
    return type(name, (), {"__module__": __name__})


class _OldModules(MetaPathFinder, Loader):
    """An import hook for the old modules, since pickle imports a class's module."""

    def find_spec(
        self,
        name: str,
        path: Sequence[str] | None = None,
        target: ModuleType | None = None,
    ) -> ModuleSpec | None:
        """Claim the old modules, and leave all others to the usual finders."""
        package, _, module_name = name.partition(".")
        if package == _PACKAGE and module_name in _MODULES:
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Fill an old module with the public objects, and stand-ins for the rest."""
        module_name = module.__name__.removeprefix(f"{_PACKAGE}.")
        if module_name.startswith("_planning"):
            public_module = importlib.import_module(f"{_PACKAGE}.planning")
        else:
            public_module = importlib.import_module(_PACKAGE)
        for name in _MODULES[module_name].split():
            if name in public_module.__all__:
                setattr(module, name, getattr(public_module, name))
            else:
                setattr(module, name, stand_in(name))


def serve_old_modules() -> None:
    """Make the modules of release 0.1.0 importable."""
    sys.meta_path.insert(0, _OldModules())


def same_names(old: Old, *names: str) -> Data:
    """Return attributes of an old object, under keys of the same names."""
    return {name: getattr(old, name) for name in names}


def by_candidate(values: Mapping[int, object], n_candidates: int) -> list[object]:
    """Return a list with each candidate's value, or None where it has none."""
    return [values.get(candidate) for candidate in range(n_candidates)]


def class_name(old: Old) -> str:
    """Return the name of the class that an object had in release 0.1.0."""
    return type(old).__name__
