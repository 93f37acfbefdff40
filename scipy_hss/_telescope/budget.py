"""The error budget: what rounding costs, and how `tol` is shared out.

``python -m asv_bench.calibrate`` checks the constants that were fitted.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.stacks import EPS, Array

# Rounding

# Eigenvalues within this multiple of ‖A‖ cannot be told apart.
ROUNDING = 8 * EPS
# Rounding errors average out over a single eigenvector, but not over the eigenspace of
# a multiple eigenvalue. So its copies scatter up to this many times as far.
SCATTER = 4.0
# A compressed matrix's error counts too, but only up to this multiple of ‖A‖: a rough
# approximation, such as a preconditioner, is a matrix in its own right.
MOST_OWN_ERROR = 1e-12
# The rounding in a user's own semidefinite matrix, in units of our resolution.
NULL_RADIUS = 64
# The default cut of pinv, as a multiple of the uncertainty in the eigenvalues.
PINV_CUT = 4.0
# Singular values below this multiple of ‖A‖ are rounding, and no tol keeps them.
RANK_FLOOR = 4 * EPS
# A check cannot see errors below this multiple of ‖A‖: it rounds too.
CHECK_FLOOR = 64 * EPS
# A result is Hermitian if its skew part is below this multiple of its own size, or
# within the roundoff of the last two operations. That counts up to the second multiple.
SKEW, MOST_SKEW = 64 * EPS, EPS**0.5
# A skew part may be noise up to this multiple of the entries around it.
SLIGHT_SKEW = 1e-12
# A relative error this high leaves fewer than three digits to trust.
FEW_DIGITS = 1e-3
# Where scaling would lower the floor by more than this, a route without it warns.
SCALING_SLACK = 50.0
# A function's values are off by about this multiple of their own size.
VALUE_ROUNDING = 16 * EPS

# Constructors

# The share of tol that the skew part of a Hermitian matrix may take.
SKEW_SHARE = 0.75
# Interpolation loses more than an SVD would, so it aims at this share of tol.
FIT_SHARE = 0.7
# All nodes of a level are alike, so their errors line up on the smoothest vectors,
# where an inverse amplifies them most. Aiming lower costs a rank or two.
TOEPLITZ_SHARE = 1 / 16
# A few Lanczos steps underestimate a norm by less than this.
ESTIMATE_MARGIN = 1.25
# Sampling cannot quite reach the accuracy of the formulas on a common tree.
SAMPLED_TOL = 2e-13
# The singular values of a block row of noise reach this multiple of a row's norm.
NOISE_CUT = 2.0
# Interpolating from a skeleton amplifies noise by up to this times √reach.
NOISE_AMPLIFICATION = 16.0

# Matrix functions

# The shares of tol for the samples of f, the choice of support points, and the terms
# of second order. The rest goes to the nodes.
SAMPLING_SHARE, SUPPORT_SHARE, _SECOND_ORDER_SHARE = 0.03, 0.03, 0.3
# A function that cannot be resolved is tried again this much more roughly, down to the
# noise of single precision.
ROUGHER, MOST_ROUGHNESS = 4.0, 1e-6
# Fitted: the error stays below this multiple of the root sum of squares of the levels'
# residuals; and, where no node drops anything, of what the support points leave out.
_RESIDUAL_TO_ERROR, _REMAINDER_TO_ERROR = 1.75, 8.0
# A node cuts below its share of tol, and tries again only if its residual is above it.
_CUT_SHARE, _RESIDUAL_SHARE = 0.65, 1.25
# A node's residual may exceed its share of tol by this part of the floor. That is for
# our own functions only: a user's may have a cusp, which raises the floor even if no
# eigenvalue lies on it.
_FLOOR_SHARE = 1 / 32
# A node that fails its check tries again with a cut this much lower.
RETRY = 16.0
# A cut at this share of a node's floor adds nothing to its error.
BELOW_FLOOR = 1 / 8
# Partial fractions aim at this share of tol and of the floor. Each of their terms
# rounds on its own, so they may miss tol by this many floors.
POLE_SHARE, POLE_FLOORS = 0.5, 4.0
# They are not asked for a smaller error than this, unless by the caller.
FINEST_POLES = 1e-13
# A term rounds as if the matrix were off by this share of ROUNDING, and then by this
# multiple of its own value.
POLE_ROUNDING, POLE_VALUE_ROUNDING = 1 / 16, 32 * EPS

# Functions of other matrices

# A check takes few steps on few vectors, and underestimates a norm by less than this.
CHECK_MARGIN = 2.0
# A second run takes this multiple of the matrix, which rounds every entry anew. The two
# may agree better than either is right, by the second factor.
DETUNING, RERUN_MARGIN = 1.03, 8.0
# What rounding adds in a product and its recompression, as a check sees it.
STEP_FLOOR = 32 * EPS
# Far from normal, rounding can cost any number of digits. It excuses no more than this.
MOST_FLOOR = 1e-6
# A squaring cuts at this share of the error that it may make.
SQUARING_SHARE = 1 / 8

# Eigenvalues

# In units of ROUNDING: the width of a cluster and the residual that a slice accepts;
# and the residual of an eigenvector above which there is a warning.
EIGENVALUE_RESOLUTION, EIGENVECTOR_RESIDUAL = 8.0, 128.0


def node_cut(error: float, norm: float, nodes: int) -> float:
    """Return what a node may drop, so that the whole matrix moves by at most `error`.

    What the nodes drop lies in orthogonal subspaces, so it adds in squares, once
    for the rows and once for the columns. Every node has an equal share.
    """
    return max(error / (2 * np.sqrt(nodes)), RANK_FLOOR * norm)


def first_order_tol(tol: float, floor: float) -> float:
    """Tighten `tol` where the error is not of first order in what the nodes drop.

    Dropping δ also moves eigenvalues, by up to δ²‖A‖. For a function of condition κ
    that costs δ²κ. Where the function is small δ is larger, and the cost can
    approach δ√κ, though in practice it stays well short. The factors are fitted.
    """
    root = np.sqrt(floor / (ROUNDING / 2))
    quadratic, linear = np.sqrt(tol + floor) / 16, 100 * tol + 400 * floor
    return float(min(tol, quadratic / root, linear / root))


class NodeBudget(NamedTuple):
    """What one node of the sweep may lose, relative to ‖f(A)‖₂.

    Directions that weigh less than `cut` are dropped. If the node's residual is then
    above `allowed` plus its own floor, the cut is lowered, but not below `noise`.
    """

    cut: float
    allowed: float
    noise: float

    @classmethod
    def share(cls, tol: float, levels: int, noise: float, floor: float) -> NodeBudget:
        """Share out `tol`. The levels' errors are all but independent."""
        each = (1 - SUPPORT_SHARE) * tol / (_RESIDUAL_TO_ERROR * np.sqrt(levels + 1))
        allowed = _RESIDUAL_SHARE * each + 4 * noise + _FLOOR_SHARE * floor
        return cls(max(_CUT_SHARE * each, noise), allowed, noise)

    def settle(
        self, residuals: Array, remainder: float, tol: float, floors: Array
    ) -> tuple[Array, Array]:
        """Return a sweep's estimated errors, and the parts that `tol` must cover.

        `residuals` has each level's worst one, with and without its floor. `remainder`
        is what the support points left out.
        """
        error, excess = _RESIDUAL_TO_ERROR * np.linalg.norm(residuals, axis=0)
        limit = _RESIDUAL_TO_ERROR * np.sqrt(len(residuals)) * self.allowed
        unchecked = SUPPORT_SHARE * tol
        if first_order_tol(tol, floors.max()) < tol:  # Its margin need not all be met.
            limit = max(limit, min(4 * limit, tol))
            unchecked = _SECOND_ORDER_SHARE * tol
        if not error:
            unchecked = min(unchecked, _REMAINDER_TO_ERROR * remainder)
        allowed = max(limit, tol - unchecked)
        return np.full(len(floors), error + unchecked), excess - floors + (
            tol - allowed
        )


def unexplained(misfits: Array, floors: Array) -> Array:
    """Return the part of the surrogates' misfits that is more than rounding."""
    return misfits - floors - 64 * VALUE_ROUNDING
