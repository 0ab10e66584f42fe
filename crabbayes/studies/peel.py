"""The name under which the manual gives `peel`."""

from crabbayes.stock.peel import peel

__all__ = ["peel"]
