"""The mode, NUTS and convergence for any PyMC model. `stocks` adds what a stock needs."""
