"""HSSMatrix: it checks arguments, documents, and delegates. No numerics.

The class is built up in layers: base, functions, operators, constructors.
"""

from .constructors import HSSMatrix

__all__ = ["HSSMatrix"]
