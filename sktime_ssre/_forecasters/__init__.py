"""The sktime estimators, which join the backtest to the comparison."""
