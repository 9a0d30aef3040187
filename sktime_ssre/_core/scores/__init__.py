"""Proper scores with their stakes, and the map from a user's metric to one of them.

S(q, y) is the score of the forecast q for the outcome y, and lower is better. In a pair
of candidates, q is the first one's forecast and p is the second one's. A bet against
the first candidate loses when the second scores worse, so this room calls
S(p, y) - S(q, y) the *shortfall*. The *stake* is the largest shortfall over the
outcomes that can occur, and at least zero. It depends on the forecasts and the past,
but not on the outcome, so a bet can be sized by it.

Outcomes have the shape (n_folds, n_parts), where a part is one horizon of one variable
or pooled series. One candidate's forecasts are (n_folds, n_parts, n_values), and the
last axis holds one of these:

- a point forecast;
- the quantiles, in ascending order of their levels;
- a distribution, in one of the forms that `encoding` describes.
"""
