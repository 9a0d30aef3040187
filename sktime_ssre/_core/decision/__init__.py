"""Scores in, decisions out.

The `options` say how to decide, and `steps` turns forecasts into what is decided on.
`race` merges the evidence of pairs and drops candidates, for any number of groups at
once. `series` feeds it one series as the data arrive, and `table` the groups of a
finished table. `sampling` has other statistics, for a search in random order. Each of
them ends in an `outcome`.
"""
