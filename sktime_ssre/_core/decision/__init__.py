"""Scores in, decisions out.

`Race` merges the evidence of pairs and drops candidates, for any number of groups at
once. `SeriesRace` feeds it one series as the data arrive, and `TableRace` feeds it the
groups of a finished table. `RandomRace` and `Monitor` are other statistics.
"""
