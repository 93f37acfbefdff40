"""The one owner of scaling: what the size of an entry means beside its neighbours.

Ask here, and not of a norm, whether something is zero, Hermitian or singular
(`negligible`), and whether and how to scale (`Magnitudes`, `best_factors`).
"""

from .diagonal import Scaling, compose, rescaled
from .factors import Factors, ScaledFactors, best_factors, inverse_norm
from .magnitudes import Magnitudes, Units, are_uneven, units_of

__all__ = [
    "Factors",
    "Magnitudes",
    "ScaledFactors",
    "Scaling",
    "Units",
    "are_uneven",
    "best_factors",
    "compose",
    "inverse_norm",
    "rescaled",
    "units_of",
]
