"""How often a best candidate leaves the confidence set."""

from functools import partial

import numpy as np

from benchmarks.common import arguments, heading, in_parallel, row
from sktime_ssre import compare_forecasts


def leaving_rate(sizes, runs, simultaneous=False, *, steps=500, seed=0):
    """Return how often the first candidate leaves or, if simultaneous, any best one.

    Outcomes are standard normal. Each candidate forecasts plus or minus its size, at
    random, so equal sizes tie exactly.
    """
    rng, left = np.random.default_rng(seed), 0
    best = np.flatnonzero(sizes == sizes.min()) if simultaneous else [0]
    for _ in range(runs):
        signs = rng.choice([-1, 1], size=(len(sizes), steps))
        result = compare_forecasts(
            rng.normal(size=steps),
            dict(enumerate(sizes[:, None] * signs)),
            scoring="absolute_error",
            simultaneous=simultaneous,
        )
        left += not set(best) <= set(result.confidence_set)
    return left / runs


def main():
    runs = arguments(__doc__, runs=500).runs
    heading(
        "Candidates",
        "Field",
        "A given best one leaves",
        "Any best one leaves, `simultaneous=True`",
    )
    for k in (2, 10, 50):
        near = np.r_[np.full(k // 2, 0.5), np.linspace(0.52, 0.7, k // 2)]
        fields = {"all tied": np.full(k, 0.5), "half tied, half near": near}
        for name, sizes in list(fields.items())[: 1 if k == 50 else 2]:  # 50 is slow
            rate = partial(leaving_rate, sizes, runs)
            row(k, name, *(f"{r:.3f}" for r in in_parallel(rate, (False, True))))


if __name__ == "__main__":
    main()
