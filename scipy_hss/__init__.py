"""Whole functions of huge matrices, in near-linear time.

>>> import numpy as np, scipy.sparse as sp
>>> from scipy_hss import HSSMatrix
>>> n = 10_000
>>> A = HSSMatrix(sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)))
>>> E = A.funm(np.exp)
>>> print(E[5000, 5001].round(8))
0.21526929

Notation
--------
The source uses the letters of Casulli, Kressner and Robol, *Computing Functions of
Symmetric Hierarchically Semiseparable Matrices*. Rows are split into consecutive
*leaves*, which are paired level by level up to the *root*; unlike the paper, we count
levels from the leaves. A matrix is ``D + U A' Vᴴ``, where D, U and V are block
diagonal with one block for each node, and the smaller A' has the same form on the
next level.

====  ====================================================================
D     a node's diagonal block, m × m
U, V  its orthonormal row and column bases, m × r; r is its *rank*
Z     the basis U, in the coordinates of the node's reduced children
S     its *coupling*: U S has the Gram matrix of its off-diagonal block row
W     the basis of f(A) at the node
C     the block of f(A) at the node: ``f(D) − W f(WᴴDW) Wᴴ``
====  ====================================================================
"""

import sys

from . import _api, _runtime, poles
from ._api.cluster import DaskHSSMatrix
from ._api.config import show_config
from ._api.files import load_npz, save_npz
from ._api.matrix import HSSMatrix
from ._api.several import (
    block_diag,
    solve_continuous_lyapunov,
    solve_discrete_lyapunov,
    solve_sylvester,
)
from ._runtime.errors import AccuracyWarning
from ._runtime.workers import set_workers
from ._storage.generators import Generators
from ._telescope.info import Info

__version__ = "0.2.0"
__all__ = [
    "AccuracyWarning",
    "DaskHSSMatrix",
    "Generators",
    "HSSMatrix",
    "Info",
    "block_diag",
    "load_npz",
    "poles",
    "save_npz",
    "set_workers",
    "show_config",
    "solve_continuous_lyapunov",
    "solve_discrete_lyapunov",
    "solve_sylvester",
]

# Pickles and messages name the public place, which stays when the files move.
# HSSMatrix keeps its own module, where editors and `inspect` look for its source. So
# pickles name that module, and it must stay importable.
for _public in (AccuracyWarning, Generators, Info):
    _public.__module__ = __name__
del _public
# Pickles of the first release name these modules.
sys.modules[f"{__name__}._errors"] = _runtime.errors
sys.modules[f"{__name__}._numpy_api"] = _api.solvers
