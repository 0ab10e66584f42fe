"""Any PyTensor graph as a fast function and gradient. Nothing here knows of the package."""
