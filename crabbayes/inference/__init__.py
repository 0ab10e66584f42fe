"""The mode, NUTS and convergence, on a PyMC graph that is lowered to JAX."""
