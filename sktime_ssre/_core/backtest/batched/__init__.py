"""The batched route, which runs sktime's global reductions on arrays.

sktime builds the features of a global reduction with a `groupby` at every horizon,
which takes far longer than the regressor does. This route gives the user's regressor
the same rows, with the same labels, and asks it once for each horizon.

`recipe` reads what a forecaster does, `transformers` and `design` do it, and `check`
compares the outcome with sktime's before the route is trusted.
"""
