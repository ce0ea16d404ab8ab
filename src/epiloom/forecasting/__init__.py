"""Forecasts from a file of counts alone, and backtests that score them."""
