"""Fits the chosen forecasters on all the data, and forecasts with them."""
