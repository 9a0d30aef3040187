"""The entry points for forecasts or scores that are already made."""
