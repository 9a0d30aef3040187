"""The largest comparisons that are attempted. Larger ones are refused at once.

The limit on candidates is in `input.candidates`.
"""

from __future__ import annotations

#: This is more than the hours of a year.
MOST_HORIZONS = 10_000
#: The most pairs times folds in a table's group, which take minutes to race.
MOST_BETS = 250_000_000


def check_horizon_count(n_horizons: int) -> None:
    """Refuse more horizons than there is memory for."""
    if n_horizons > MOST_HORIZONS:
        raise ValueError(
            f"There are {n_horizons:,} different horizons, and the limit is "
            f"{MOST_HORIZONS:,}. Keep some of them, or sum the data into longer "
            "periods."
        )


def check_bet_count(n_candidates: int, n_folds: int) -> None:
    """Refuse a table whose race would run for hours."""
    n_bets = n_candidates * (n_candidates - 1) * n_folds
    if n_bets > MOST_BETS:
        raise ValueError(
            f"{n_candidates:,} models on {n_folds:,} steps make {n_bets:,} comparisons "
            f"of a pair, and the limit is {MOST_BETS:,}. Leave out the hopeless "
            "models, or compare on fewer steps."
        )
