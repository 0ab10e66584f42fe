"""A stock's parameters as tensors: their priors, and their values year by year."""
