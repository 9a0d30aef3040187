"""Makes the out-of-sample forecasts of candidates, fitting only when it must.

Start with `runner`, which walks one candidate through the `folds` of one `series` or of
one of the `pools`. It fits and updates by the rules in `models`, and saves fits by the
`routes` and the `closed_forms`. A local candidate takes a pool `series_by_series`.
`cells` does the same for a search in random order, and `winner` fits the chosen
candidate on all the data.
"""
