"""Intervals from the backtest. `errors` are kept, and `calibration` pools them."""
