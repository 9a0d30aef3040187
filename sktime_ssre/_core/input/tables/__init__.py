"""Long tables of backtests: their columns, their times, and their rows as arrays."""
