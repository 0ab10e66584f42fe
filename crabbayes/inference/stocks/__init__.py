"""Stocks fitted and sampled, in coordinates of their own."""
