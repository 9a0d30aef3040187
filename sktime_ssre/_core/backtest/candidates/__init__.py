"""What is known of a forecaster: its updates, horizons and training rows."""
