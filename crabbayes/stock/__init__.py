"""What a stock is. Nothing here imports PyMC or JAX."""

from crabbayes.stock.stock import Stock

__all__ = ["Stock"]
