"""Files to and from stocks and posteriors. Nothing here imports PyMC or JAX."""
