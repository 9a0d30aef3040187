"""Every option, declared once with its default and its constraint.

Entry points collect options by name, and storage saves them by name. So a new option
needs a line here, its description in `descriptions.py`, its use, and a place in the
public signatures. Files that were saved without it get its default.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from joblib import Memory
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.common import (
    Array,
    RandomState,
    Splitter,
    is_count,
    is_number,
    warn,
)
from sktime_ssre._core.decision.options import constraints as must
from sktime_ssre._core.evidence import RULES
from sktime_ssre._core.evidence.base import Rule
from sktime_ssre._core.evidence.merging import drop_levels
from sktime_ssre._core.scores.base import UNBOUNDED

if TYPE_CHECKING:
    from typing_extensions import Self


#: Before a final test, a candidate is dropped only at this many times the usual
#: boundary. That spends the inverse share of the risk, and leaves the rest to the test.
EARLY_BOUNDARY_FACTOR = 4


def option(default: object, constraint: must.Constraint) -> Any:
    """Declare a dataclass field whose value must pass a constraint."""
    return field(default=default, metadata={"constraint": constraint})


@dataclass(frozen=True, eq=False)
class OptionGroup:
    """Options that are checked, and put in their standard form, when they are set."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            constraint = declared.metadata["constraint"]
            standard_form = constraint(declared.name, getattr(self, declared.name))
            object.__setattr__(self, declared.name, standard_form)

    @classmethod
    def names(cls) -> list[str]:
        """Return the names of this group's options."""
        return [declared.name for declared in fields(cls)]

    @classmethod
    def picked_from(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick this group's options out of all the arguments of an entry point."""
        return cls(
            **{name: arguments[name] for name in cls.names() if name in arguments}
        )

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Take a function's remaining keyword arguments, which must all be options."""
        known = cls.names()
        unknown = [name for name in keywords if name not in known]
        if unknown:
            raise TypeError(
                f"Unknown option {unknown[0]!r}; choose from {', '.join(known)}."
            )
        return cls(**keywords)

    def by_name(self) -> dict[str, Any]:
        """Return the options as keyword arguments."""
        return {name: getattr(self, name) for name in self.names()}


@dataclass(frozen=True, eq=False)
class DecisionOptions(OptionGroup):
    """How evidence is gathered and acted on, which is the same at every entry point.

    The types are those of the standard forms, so `beta` is always a pair. Use
    `from_keywords` or `picked_from` for values as a user writes them.
    """

    evidence: str = option("guarded", must.one_of(*RULES))
    omega: tuple[float, ...] | str | None = option(None, must.learning_rates)
    beta: tuple[float, float] = option(0.1, must.risks)
    benchmark: Hashable = option(None, must.anything)
    min_steps: int | None = option(None, must.count_or_none)
    stop_early: bool = option(True, must.strict_flag)
    tolerance: float = option(
        0.0,
        must.such_that(
            lambda share: is_number(share) and 0 <= share < 1,
            "is a share of the score, from 0 up to but not including 1 (0.05 for 5%)",
        ),
    )
    simultaneous: bool = option(False, must.strict_flag)
    dependence: str = option("auto", must.one_of("auto", "none"))
    support: tuple[float, float] = option(None, must.limits)
    final_test: bool = option(False, must.strict_flag)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.omega is not None and self.rule_type.uses_stakes:
            raise ValueError(
                f"The {self.evidence} rule sets its own rates. Leave omega out, or "
                'pass evidence="score_ratio" or "rank_average".'
            )
        if self.final_test and not self.rule_type.uses_stakes:
            raise ValueError(
                f'evidence="{self.evidence}" is the paper\'s rule, which has no final '
                "test. To run that rule, leave out final_test. For a final test, leave "
                "out both evidence and omega."
            )

    @property
    def rule_type(self) -> type[Rule]:
        """The class of the evidence rule."""
        return RULES[self.evidence]

    def checked_for(self, names: Sequence[Hashable]) -> DecisionOptions:
        """Return these options, or raise if they do not suit the candidates."""
        if self.benchmark is not None and self.benchmark not in names:
            raise ValueError(
                f"benchmark={self.benchmark!r} is not a candidate's name. "
                f"Choose from {list(names[:10])}."
            )
        if self.beta[0] != self.beta[1] and len(names) != 2:
            raise ValueError(
                f"A pair of risks needs two candidates, not {len(names)}. "
                "Pass one number as beta."
            )
        return self

    def new_rule(self, n_pairs: int, root: int | None) -> Rule:
        """Return the evidence rule, before any step. `root` is the score's."""
        return self.rule_type(
            n_pairs, omega=self.omega, dependence=self.dependence == "auto", root=root
        )

    def for_stored_forecasts(self) -> DecisionOptions:
        """Return the options for forecasts that are all made already.

        Stopping would save nothing then, so a final test gets all of the risk. This
        also warns of any option that is left without an effect.
        """
        options = replace(self, stop_early=False) if self.final_test else self
        for message in options.unused_options():
            warn(message)
        return options

    def unused_options(self) -> Iterator[str]:
        """Yield a warning for each option that another leaves without an effect."""
        if self.support != UNBOUNDED and not self.rule_type.uses_stakes:
            yield (
                f'support has no effect on evidence="{self.evidence}", and gives it no '
                "exact guarantee. The outcomes are only checked against it."
            )
        if self.dependence == "auto":
            return
        if not self.rule_type.uses_stakes:
            yield (
                f'dependence has no effect on evidence="{self.evidence}", which never '
                "allows for autocorrelation. Leave it out."
            )
        elif self.final_test and not self.stop_early:
            yield (
                "dependence has no effect on the verdict of final_test, whose blocks "
                "always allow for autocorrelation. It changes only the e-values."
            )

    @property
    def fewest_steps(self) -> int:
        """The number of steps before which nobody is dropped, on any calendar."""
        return self.min_steps or 1

    @property
    def waits_for_a_day(self) -> bool:
        """Whether nobody is dropped on less than a day of finer time stamps."""
        is_default = self.evidence == "guarded" and self.min_steps is None
        return is_default and not self.final_test

    @property
    def waits_for_a_season(self) -> bool:
        """Whether nobody is dropped within the first season of the calendar."""
        return self.final_test and self.stop_early

    @property
    def final_share_of_risk(self) -> float:
        """The share of beta that early stopping leaves to a final test."""
        return 1 - 1 / EARLY_BOUNDARY_FACTOR if self.stop_early else 1.0

    def risks(self, n_candidates: int) -> Array:
        """Return the bound on the chance of dropping each, if it is truly best."""
        return 1 / np.resize(drop_levels(*self.beta), n_candidates)

    def boundaries(self, n_candidates: int) -> Array:
        """Return the e-value at which each candidate is dropped, (n_candidates,)."""
        usual = np.resize(drop_levels(*self.beta), n_candidates)
        if self.final_test and self.stop_early:
            return EARLY_BOUNDARY_FACTOR * usual
        return usual

    def final_levels(self, n_candidates: int) -> Array:
        """Return the p-value at which a final test drops each, (n_candidates,)."""
        # The risk of wrongly choosing the second is that of wrongly dropping the first.
        return self.final_share_of_risk * np.resize(self.beta[::-1], n_candidates)

    def discovery_rate(self, n_candidates: int) -> float:
        """Return the false discovery rate among groups: the smallest of the risks."""
        return self.risks(n_candidates).min()


@dataclass(frozen=True, eq=False)
class SelectorOptions(OptionGroup):
    """How the selectors backtest their candidates, and what they keep."""

    cv: Splitter = option(
        None,
        must.such_that(
            lambda cv: (
                cv is None
                or is_count(cv, 2)
                or hasattr(cv, "split_loc")
                or hasattr(cv, "get_n_splits")
            ),
            "must be a number of folds from 2, a TimeSeriesSplit, or an sktime "
            "splitter such as ExpandingWindowSplitter",
            TypeError,
        ),
    )
    test_size: float = option(
        0.5,
        must.such_that(
            lambda size: is_count(size) or (is_number(size) and 0 < size < 1),
            "must be a share between 0 and 1, or a number of observations",
        ),
    )
    strategy: str = option("update", must.one_of("update", "refit", "no-update_params"))
    refit_every: int = option(1, must.count)
    trust_update: bool = option(False, must.flag)
    weights: pd.Series | Callable[..., float] | None = option(
        None,
        must.such_that(
            lambda weights: isinstance(weights, pd.Series | None) or callable(weights),
            "must be a Series indexed by target time, or a function of "
            "(y_so_far, target_time)",
            TypeError,
        ),
    )
    pool: bool = option(False, must.flag)
    monitor: float | None = option(
        None,
        must.such_that(
            lambda level: level is None or (is_number(level) and level > 1),
            "is the mean number of steps between false switches, such as 1000",
        ),
    )
    error_score: float | str = option(
        "raise",
        must.such_that(
            lambda x: is_number(x) or (isinstance(x, str) and x == "raise"),
            'must be "raise" or a number',
        ),
    )
    order: str = option("time", must.one_of("time", "random", "random_folds"))
    random_state: RandomState = option(
        None,
        must.such_that(
            lambda seed: (
                seed is None
                or is_count(seed, 0)
                or isinstance(seed, np.random.Generator | np.random.RandomState)
            ),
            "must be a whole number of at least 0, or a NumPy generator",
        ),
    )
    combine: bool = option(False, must.flag)
    update_behaviour: str = option(
        "full_refit", must.one_of("full_refit", "inner_only", "no_update")
    )
    refit: bool = option(True, must.flag)
    tune_by_instance: bool = option(False, must.flag)
    tune_by_variable: bool = option(False, must.flag)
    return_n_best_forecasters: int = option(
        1, must.such_that(lambda n: is_count(n, -1), "must be a count, or -1 for all")
    )
    return_data: bool = option(False, must.flag)
    fallback: BaseForecaster | None = option(
        None,
        must.such_that(
            lambda fallback: isinstance(fallback, BaseForecaster | None),
            "must be an sktime forecaster, such as NaiveForecaster()",
            TypeError,
        ),
    )
    retire_after: int | None = option(None, must.count_or_none)
    intervals: str | None = option(None, must.one_of(None, "backtest"))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strategy == "no-update_params" and self.refit_every != 1:
            raise ValueError(
                'strategy="no-update_params" never re-estimates, so refit_every has no '
                'effect. Use strategy="update" with it.'
            )
        if self.retire_after is not None and self.tune_by_instance:
            raise ValueError(
                "retire_after needs the whole panel, but tune_by_instance=True hands "
                "over one series at a time. Use pool=False instead."
            )
        if self.intervals is not None and not self.refit:
            raise ValueError("intervals are for forecasts, which need refit=True.")
        if self.monitor is not None and self.update_behaviour != "full_refit":
            raise ValueError('monitor needs update_behaviour="full_refit".')

    def unused_options(self) -> Iterator[str]:
        """Yield a warning for each option that another leaves without an effect."""
        if self.cv is not None and self.test_size != SelectorOptions.test_size:
            yield "test_size has no effect beside cv, which sets the folds. Omit it."
        if self.strategy == "refit" and self.refit_every > 1:
            yield (
                'strategy="refit" has no effect beside refit_every, under which the '
                "folds between two fits keep the parameters of the first. Pass "
                'strategy="update" to ask for that.'
            )
        if self.order == "time" and self.random_state is not None:
            yield (
                "random_state has no effect unless the order is random. It does not "
                "seed the candidates; give them a random_state of their own."
            )

    @property
    def raises(self) -> bool:
        """Whether a candidate's failure is an error."""
        return isinstance(self.error_score, str)


@dataclass(frozen=True, eq=False)
class WorkerOptions(OptionGroup):
    """Where the work is done and kept, and for how long. They are read at each call."""

    backend: str | None = option(
        None,
        must.one_of(
            None,
            "None",
            "loky",
            "multiprocessing",
            "threading",
            "joblib",
            "dask",
            "ray",
        ),
    )
    backend_params: Mapping[str, Any] | None = option(
        None,
        must.such_that(
            lambda params: not params or isinstance(params, Mapping),
            "must be a dict",
            TypeError,
        ),
    )
    verbose: int = option(
        0,
        must.such_that(
            lambda level: is_number(level) or isinstance(level, bool | np.bool_ | None),
            "must be a number, such as 0 or 1",
        ),
    )
    memory: str | Path | Memory | None = option(
        None,
        must.such_that(
            lambda memory: (
                isinstance(memory, str | Path | Memory | None) and memory != ""
            ),
            "must be the path of a folder, or a joblib.Memory",
            TypeError,
        ),
    )
    time_limit: float | None = option(
        None,
        must.such_that(
            lambda limit: limit is None or (is_number(limit) and limit > 0),
            "must be a positive number of seconds",
        ),
    )

    def unused_options(self) -> Iterator[str]:
        """Yield a warning for each option that another leaves without an effect."""
        if self.backend_params and self.backend in (None, "None"):
            yield 'backend_params has no effect without a backend, such as "loky".'
