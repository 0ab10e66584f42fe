"""Whether a model fits, forecasts and recovers what it should."""
