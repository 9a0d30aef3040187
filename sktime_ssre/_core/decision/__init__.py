"""Outcomes and forecasts in, a standing out: options, the race and the monitor."""
