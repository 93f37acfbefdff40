"""The pseudo-inverse of a Hermitian matrix."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.stacks import EPS, Array
from .._linalg.elimination import Elimination
from .._linalg.null_space import null_space
from .._linalg.spectrum import Spectrum, spectral_norm
from .._runtime import tuning
from .._runtime.errors import check_rank
from .._telescope import algebra, budget
from .._telescope.accuracy import Accuracy
from .._telescope.info import Info
from .._telescope.scaling import inverse_norm
from .._telescope.scaling.negligible import resolution, rounding
from .._telescope.telescope import Telescope
from .outcome import FunctionOptions, warn_if_inaccurate
from .route import matrix_functions
from .scalar.catalogue import Function

_MOST_MOVES = 16


@dataclass(frozen=True)
class _Reciprocal:
    cut: float

    def __call__(self, x: Array) -> Array:
        return np.where(np.abs(x) > self.cut, 1 / x, 0.0)


def _cut(spectrum: Spectrum, atol: float | None, rtol: float | None) -> float:
    """Return the size up to which eigenvalues count as zero, moved off any that are."""
    A, margin = spectrum.matrix, 3 * spectrum.resolution
    own = budget.PINV_CUT * max(rounding(A), A.accuracy.uncertainty / 2)
    cut = (atol or 0.0) + (own if rtol is None else rtol and rtol * spectral_norm(A))
    # An eigenvalue within rounding of the cut may go either way, as in any method.
    cut = max(cut, budget.PINV_CUT * resolution(A))
    for _ in range(_MOST_MOVES):
        if all(spectrum.is_empty(x - margin, x + margin) for x in (-cut, cut)):
            break
        cut += 2 * margin
    return cut


def _by_deflation(A: Telescope, basis: Array) -> tuple[Telescope, float]:
    """Return (A + σ N Nᴴ)⁻¹ − N Nᴴ / σ for a null space N, and its norm."""
    sigma = A.scale
    filled = algebra.add(A, algebra.low_rank_like(A, basis, sigma)) if basis.size else A
    factors = Elimination(filled, label="pinv")
    norm = inverse_norm(factors.solve, A.n)
    result = factors.inverse(overwrite=True)
    if basis.size:
        result = algebra.add(result, algebra.low_rank_like(A, basis, -1 / sigma))
    return result, norm


def pseudoinverse(
    A: Telescope, atol: float | None, rtol: float | None, options: FunctionOptions
) -> tuple[Telescope, Info]:
    """Invert the eigenvalues above a cut, and put zero for the others."""
    spectrum = Spectrum(A, options.spectrum, low_memory=True)
    cut = _cut(spectrum, atol, rtol)
    count = spectrum.count_below(cut) - spectrum.count_below(-cut)
    basis: Array | None = None
    if count < A.n and count <= tuning.SMALL_NULL_SPACE and not options.poles:
        basis = null_space(A, count, cut) if count else np.zeros((A.n, 0))
    if basis is None:
        function = Function("pinv", _Reciprocal(cut), known=False)
        return matrix_functions(A, [function], options)[0]

    result, norm = _by_deflation(A, basis)
    check_rank(result.rank, options.max_rank, "Raise max_rank.")
    floor = (2 * rounding(A) if count else rounding(A) / 2) * norm
    estimate = floor + A.accuracy.perturbation * norm + A.accuracy.proportional(A.scale)
    warn_if_inaccurate(
        "pinv", floor, options.tol, inherited=A.accuracy.uncertainty * norm
    )
    # The result is singular too, to within what a second pinv must know.
    accuracy = Accuracy.of_result(floor if count else 2 * EPS, estimate, norm)
    result = replace(result, accuracy=accuracy)
    info = Info(error_estimate=estimate, degree=1, method="elimination")
    return result, replace(info, spectrum=options.spectrum or spectrum.enclosure)
