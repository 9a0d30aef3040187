"""Makes the out-of-sample forecasts of candidates, fitting only when it must.

Start with `running.runner`, which walks one candidate through the folds of a series or
a pool. Those are in `data`. It fits and updates by what `candidates` knows of each, and
saves fits by the `routes`, the `batched` route and the `cache`. `winners` fits the
chosen candidates on all the data, and forecasts with them.
"""
