"""GMACS folders as stocks. GMACS's codes and phases end here."""

from crabbayes.formats.gmacs.folder import read_gmacs
from crabbayes.formats.gmacs.par import with_par

__all__ = ["read_gmacs", "with_par"]
