"""Every call, on every matrix after every change, keeps the promise.

A result is within tol, or within a hundred times SciPy's error. It may warn or be
refused only where SciPy fails too, and must if it has fewer than three digits.
"""

import itertools
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

from scipy_hss import AccuracyWarning, HSSMatrix

from ..helpers import waiting
from .calls import CALLS, IN_THE_NORM, ON_A_MESH
from .cases import CHANGES, Case
from .matrices import MATRICES

TOL, SOLVED, FEW_DIGITS = 1e-10, 1e-7, 1e-3
LEAVES = {"tree": 24, "default": None, "mesh": None}
SAMPLE, QUICK_SAMPLE = 40, 2


def peer_error(trial):
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            return np.nan_to_num(trial.error(trial.peer()), nan=np.inf, posinf=np.inf)
        except (ValueError, OverflowError):
            return np.inf


def fault(trial, is_harmless, is_exact):
    """Return what is wrong with a call, if anything."""

    def peer():
        """A harmless change may do to us only what the plain problem does."""
        return min(peer_error(trial), trial.floor if is_harmless else np.inf)

    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        try:
            found = trial.ours()
        except (AccuracyWarning, ValueError) as complaint:
            # Compression acts as a coarser rounding, and may rightly warn sooner.
            is_solved = peer() * (1 if is_exact else 1e3) < SOLVED
            return f"SciPy has {peer():.0e}, but: {complaint}" if is_solved else None
    error = trial.error(found)
    excess = error - TOL - trial.floor
    if not (error <= FEW_DIGITS and (excess <= 0 or excess <= 100 * peer())):
        return (
            f"an error of {error:.1e}; SciPy has {peer():.0e}, floor {trial.floor:.0e}"
        )
    if (
        isinstance(found, HSSMatrix)
        and error > found.info.error_estimate + trial.floor + TOL / 100
    ):
        return f"an error of {error:.1e}, estimated as {found.info.error_estimate:.1e}"
    return None


def faults(matrix, change, leaves, calls=CALLS):
    if not (case := CHANGES[change](Case.plain(matrix))):
        return {}
    if leaves != "mesh":
        return faults_of(case, leaves, calls)
    with waiting():
        return faults_of(
            case, leaves, (x for x in calls if x in ON_A_MESH and case.is_sparse)
        )


def faults_of(case, leaves, calls):
    a = sp.csr_array(case.a) if case.is_sparse else case.a
    A, found = HSSMatrix(a, leaf_size=LEAVES[leaves]), {}
    for name in calls:
        if trial := CALLS[name](case, A.copy()):
            # A dense input is compressed in the norm, which SciPy's routines work in.
            is_harmless = (
                case.is_harmless and case.is_sparse and name not in IN_THE_NORM
            )
            found[name] = fault(trial, is_harmless, not A.info.error_estimate)
    return {name: text for name, text in found.items() if text}


def cells():
    every = list(itertools.product(MATRICES, CHANGES, LEAVES))
    for place, k in enumerate(np.random.default_rng(0).permutation(len(every))):
        mark = pytest.mark.slow if place < SAMPLE else pytest.mark.full_size
        yield pytest.param(*every[k], marks=() if place < QUICK_SAMPLE else mark)


@pytest.mark.parametrize(("matrix", "change", "leaves"), list(cells()))
@pytest.mark.filterwarnings("ignore:logm result")
def test_every_call_keeps_the_promise(matrix, change, leaves):
    assert faults(matrix, change, leaves) == {}
