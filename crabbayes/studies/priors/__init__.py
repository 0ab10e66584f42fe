"""What the priors say, and how much the advice depends on them."""
