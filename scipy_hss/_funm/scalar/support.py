"""Support points: the few μ whose divided differences f[·, μ] span all the others.

A node's off-diagonal block row of f(A) is an integral over the spectrum of
f[D, μ] Z S. The kernel f[x, μ] is that of the Hankel operator of f, whose singular
values are the errors of the best rational approximations. So its numerical rank is
the degree that f needs, and a pivoted QR picks that many points. They play the part
of the support points of an AAA fit, for a fraction of its cost.
"""

import numpy as np
from scipy.linalg import qr

from ..._kernels.stacks import Array, gaussian
from ..._kernels.weights import Support, real_parts
from .family import Family
from .panels import Panels, chebyshev_points

# Candidates per panel. Neighbouring panels back each other up; a few panels cannot.
_CANDIDATES, _FEW_PANELS = 8, 8
# A point answers for the spectrum within this multiple of the wider gap beside it.
_REACH = 3.0
# Candidates that are compared at a time.
_WINDOW = 512
# Random combinations of a family's functions at each point, after the main one.
_RANDOM_TERMS = 2
# With more functions than this, only random combinations of them are ever formed.
_LONG_LIST = 32
# The columns of a first sketch, and how many of them must be left over.
_SKETCH, _SPARE = 40, 8
# Within the first of these distances of μ, in units of the candidates' spacing,
# f[x, μ] cancels badly. There it is interpolated from its values at all of them.
_STENCIL = np.array([0.05, -0.05, 0.1, -0.1, 0.15, -0.15, 0.2, -0.2])
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_STENCIL / _STENCIL[0], increasing=True))


def select_support(family: Family, found: Panels, scales: Array, tol: float) -> Support:
    """Choose support points that serve every member of `family` to `tol`."""
    is_complex = np.iscomplexobj(found.values)
    weights = np.tile(1 / scales, 1 + is_complex)

    def parts(x: Array) -> Array:
        return real_parts(family(x), is_complex) * weights

    cuts = found.graded_cuts()
    count = _CANDIDATES * (2 if len(cuts) - 1 <= _FEW_PANELS else 1)
    mu, mu_spacing = chebyshev_points(cuts, count)
    x, x_spacing = chebyshev_points(cuts, count + 1)
    at_mu, at_x = parts(mu), parts(x)

    chosen, mixes, remainder, rng = [], [], 0.0, np.random.default_rng(0)
    for window in np.array_split(np.arange(len(mu)), -(-len(mu) // _WINDOW)):
        # Far from the window the kernel has low rank, so a few rows stand for all.
        stride = -(-len(x) // _WINDOW)
        index = np.arange(len(x))
        nearby = (
            np.abs(index * count / (count + 1) - window.mean()) < 0.6 * len(window) + 9
        )
        rows = index[nearby | (index % stride == 0)]
        distance = mu[window, None] - x[rows]
        distance[distance == 0] = np.inf
        kernel = np.sqrt(mu_spacing[window, None]) / distance * np.sqrt(x_spacing[rows])
        if len(weights) > _LONG_LIST:
            # Every row takes combinations of its own, so together they see every f.
            sketch = rng.standard_normal(
                (_RANDOM_TERMS, len(rows), len(weights))
            ) / np.sqrt(_RANDOM_TERMS)
            rise = (
                at_mu[window] @ sketch.mT - (sketch * at_x[rows]).sum(axis=2)[:, None]
            )
            hankel = rise.swapaxes(0, 1) * kernel[:, None]
        else:
            hankel = (at_mu[window, :, None] - at_x[rows].T) * kernel[:, None]
        picked, left = spanning_rows(hankel.reshape(len(window), -1), tol)
        remainder = max(remainder, left)
        chosen.append(window[picked])
        mixes += [
            rng.standard_normal((len(weights), 1 + _RANDOM_TERMS))
            if len(weights) > _LONG_LIST
            else _combinations(hankel[j], tol, rng)
            for j in picked
        ]

    index = np.concatenate(chosen)
    points, spacing = mu[index], mu_spacing[index]
    owner = np.repeat(np.arange(len(index)), [mix.shape[1] for mix in mixes])
    mix = np.concatenate([np.zeros((len(weights), 0)), *mixes], axis=1)
    gaps = np.diff(points, prepend=cuts[0], append=cuts[-1])
    radii = _REACH * np.maximum(np.maximum(gaps[:-1], gaps[1:]), spacing)

    offsets = np.einsum("tp,pt->t", at_mu[index][owner], mix)
    stencil = points[:, None] + spacing[:, None] * _STENCIL
    rise = np.einsum("tsp,pt->ts", parts(stencil)[owner], mix) - offsets[:, None]
    run = (stencil - points[:, None])[owner]
    local = rise / np.where(run == 0, np.inf, run) @ _TO_COEFFICIENTS.T
    near = _STENCIL[0] * spacing[owner]
    mix *= weights[:, None]
    return Support(
        points, radii, owner, mix, offsets, near, local, is_complex, remainder
    )


def spanning_rows(a: Array, tol: float) -> tuple[Array, float]:
    """Return rows that span the others to `tol`, and the most that they leave out."""
    width = _SKETCH
    while True:
        whole = 1.5 * width >= min(a.shape)
        sketch = a if whole else a @ gaussian(a.shape[1], width) / np.sqrt(_SPARE)
        R, pivots = qr(sketch.T, mode="r", pivoting=True, check_finite=False)
        rank = np.count_nonzero(np.abs(np.diag(R)) > tol)
        if whole or rank + _SPARE <= width:
            return np.sort(pivots[:rank]), float(
                np.abs(np.diag(R)[rank : rank + 1]).sum()
            )
        width *= 3


def _combinations(slices: Array, tol: float, rng: np.random.Generator) -> Array:
    """Return combinations of the functions that stand for all at one support point.

    All functions' divided differences together span as many dimensions as there are
    points. So a few random combinations at each point oversample them well.
    """
    if len(slices) == 1:
        return np.ones((1, 1))
    basis, values, _ = np.linalg.svd(slices, full_matrices=False)
    basis = basis[:, : max(np.count_nonzero(values > tol), 1)]
    if basis.shape[1] <= 1 + _RANDOM_TERMS:
        return basis
    mixing = rng.standard_normal((basis.shape[1] - 1, _RANDOM_TERMS))
    return np.hstack([basis[:, :1], basis[:, 1:] @ mixing])
