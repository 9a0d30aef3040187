"""Proper scores with their stakes, and the map from metrics to them.

A step has one or more parts (horizons, variables, pooled series). Outcomes are
(steps, parts) and one candidate's forecasts are (steps, parts, values), where the
values are one point, the quantiles, a normal's mean and standard deviation, an
ensemble's members padded with NaN to three or more, or one reference to a cell of an
skpro distribution.
"""
