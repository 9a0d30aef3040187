"""Stand-ins for the modules and classes that pickles of version 1 name."""

from __future__ import annotations

import importlib
import sys
from collections import namedtuple
from functools import cache
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "sktime_ssre"
#: The old modules, and what a pickle may name in each.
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
NAMES = {name for names in _MODULES.values() for name in names.split()}

_TUPLES = {
    "Known": "reach floor seen",
    "Policy": "strategy refit_every trust_update",
    "Switch": "step old new statistic",
}


@cache
def stand_in(name: str) -> Any:
    """Return a class that only holds what an old one, or an old function, held."""
    if name in _TUPLES:
        return namedtuple(name, _TUPLES[name])
    return type(name, (), {"__module__": __name__})


class _OldModules:
    """An import hook. Pickle finds a class by importing its module."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        package, _, module = name.partition(".")
        if package == _PACKAGE and module in _MODULES:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]
        home = f"{_PACKAGE}.planning" if old.startswith("_planning") else _PACKAGE
        public = importlib.import_module(home)
        for name in _MODULES[old].split():
            found = getattr(public, name) if name in public.__all__ else stand_in(name)
            setattr(module, name, found)


def serve_old_modules() -> None:
    """Make the modules of release 0.1.0 importable."""
    sys.meta_path.insert(0, _OldModules())
