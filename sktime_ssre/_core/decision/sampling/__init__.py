"""The races that sample a backtest, to find who would win all of it."""
