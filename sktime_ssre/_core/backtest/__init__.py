"""A forecaster and a series in, out-of-sample forecasts out, lazily."""
