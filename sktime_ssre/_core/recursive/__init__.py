"""The paper's recursive estimator (section 2.2), on plain arrays.

`RecursiveScoreForecaster` wraps it for sktime. An `Autoregression` turns a series into
regression rows, and a `NewtonRecursion` minimises one of the scores in `losses` on
them, with one Newton step for each new row.
"""
