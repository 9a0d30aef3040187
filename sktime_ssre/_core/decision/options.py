"""Every option, declared once with its default and its constraint.

Entry points collect options by name, and storage saves them by name. So a new option
needs a line here, its use, and a place in the public signatures. Files that were saved
without it get its default.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, is_count, is_number
from sktime_ssre._core.decision import constraints as must
from sktime_ssre._core.evidence import RULES
from sktime_ssre._core.evidence.base import Rule
from sktime_ssre._core.evidence.merging import drop_levels

if TYPE_CHECKING:
    from typing_extensions import Self


def option(default: Any, constraint: must.Constraint) -> Any:
    """Declare an option."""
    return field(default=default, metadata={"constraint": constraint})


@dataclass(frozen=True, eq=False)
class OptionGroup:
    """Options that are checked, and put in their standard form, when they are set."""

    def __post_init__(self) -> None:
        for each in fields(self):
            value = each.metadata["constraint"](each.name, getattr(self, each.name))
            object.__setattr__(self, each.name, value)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick this group's options out of an entry point's arguments."""
        names = (each.name for each in fields(cls))
        return cls(**{name: arguments[name] for name in names if name in arguments})

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any]) -> Self:
        """Take a function's remaining keyword arguments, which must all be options."""
        known = [each.name for each in fields(cls)]
        for name in given.keys() - set(known):
            raise TypeError(f"Unknown option {name!r}; choose from {', '.join(known)}.")
        return cls(**given)

    def by_name(self) -> dict[str, Any]:
        """Return the options as keyword arguments."""
        return {each.name: getattr(self, each.name) for each in fields(self)}


@dataclass(frozen=True, eq=False)
class Options(OptionGroup):
    """How evidence is gathered and acted on, which is the same everywhere."""

    evidence: str = option("guarded", must.one_of(*RULES))
    omega: Any = option(None, must.learning_rates)
    beta: Any = option(0.1, must.risks)
    benchmark: Any = option(None, must.anything)
    min_steps: int = option(1, must.count)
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
    support: Any = option(None, must.limits)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.omega is not None and RULES[self.evidence].uses_stakes:
            raise ValueError(
                f"The {self.evidence} rule sets its own rates. Leave omega out, or "
                'pass evidence="score_ratio" or "rank_average".'
            )

    def for_candidates(self, names: Sequence[Any]) -> Options:
        """Return the options, if they suit these candidates."""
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

    def rule(self, n_pairs: int, root: int | None) -> Rule:
        """Return the evidence rule, before any step. `root` is the score's."""
        tempered = self.dependence == "auto"
        return RULES[self.evidence](
            n_pairs, omega=self.omega, dependence=tempered, root=root
        )

    def levels(self, n_candidates: int) -> Array:
        """Return the e-value at which each candidate is dropped."""
        return np.resize(drop_levels(*self.beta), n_candidates)

    def discovery_rate(self, n_candidates: int) -> float:
        """Return the false discovery rate among groups: the smallest of the risks."""
        return 1 / self.levels(n_candidates).max()


@dataclass(frozen=True, eq=False)
class SelectorOptions(OptionGroup):
    """How the selectors backtest their candidates, and what they keep."""

    cv: Any = option(
        None,
        must.such_that(
            lambda cv: cv is None or hasattr(cv, "split_loc"),
            "must be an sktime splitter, such as ExpandingWindowSplitter",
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
    weights: Any = option(
        None,
        must.such_that(
            lambda w: w is None or callable(w) or isinstance(w, pd.Series),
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
    error_score: Any = option(
        "raise",
        must.such_that(
            lambda x: is_number(x) or (isinstance(x, str) and x == "raise"),
            'must be "raise" or a number',
        ),
    )
    order: str = option("time", must.one_of("time", "random"))
    random_state: Any = option(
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strategy == "no-update_params" and self.refit_every != 1:
            raise ValueError(
                'strategy="no-update_params" never re-estimates, so refit_every has no '
                'effect. Use strategy="update" with it.'
            )
        if self.monitor is not None and self.update_behaviour != "full_refit":
            raise ValueError('monitor needs update_behaviour="full_refit".')

    @property
    def raises(self) -> bool:
        """Whether a candidate's failure is an error."""
        return isinstance(self.error_score, str)


@dataclass(frozen=True, eq=False)
class WorkerOptions(OptionGroup):
    """Where the work is done. These change no result, and are read at every call."""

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
    backend_params: Any = option(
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
            lambda v: v is None or is_number(v) or isinstance(v, bool | np.bool_),
            "must be a number, such as 0 or 1",
        ),
    )
