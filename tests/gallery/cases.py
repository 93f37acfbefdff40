"""What users do to a matrix, and the truth that follows from the plain problem.

A case knows M⁻¹a as S · diag(blocks) · S⁻¹ + shift, for blocks that LAPACK can resolve.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp

from ..helpers import ROUNDING, dense
from .matrices import MATRICES, STIFF


def is_hermitian(a):
    return np.array_equal(a, a.conj().T)


def graded_eigh(a):
    """Jacobi's method on a Cholesky factor gives each eigenvalue to its own size."""
    factor = np.linalg.cholesky(a).T
    s, _, v, work, _, info = sl.lapack.dgejsv(factor, joba=2)
    assert info == 0
    return (s * work[0] / work[1]) ** 2, v


@dataclass(frozen=True)
class Case:
    """`units` are those of a solution's entries.

    A change `is_harmless` if it must cost no accuracy, whatever it does to SciPy.
    """

    a: np.ndarray
    blocks: list
    S: np.ndarray
    inverse: np.ndarray
    units: np.ndarray
    is_sparse: bool
    is_stiff: bool
    M: np.ndarray | None = None
    shift: complex = 0.0
    is_harmless: bool = True

    @classmethod
    def plain(cls, name):
        a = MATRICES[name]()
        eye, flags = np.eye(a.shape[0]), (sp.issparse(a), name in STIFF)
        return cls(dense(a), [dense(a)], eye, eye, eye.diagonal(), *flags)

    def similar(self, T, inverse, **changes):
        """Return the case whose M⁻¹a is T times this one's times the `inverse` of T."""
        return replace(self, S=T @ self.S, inverse=self.inverse @ inverse, **changes)

    def rounded(self):
        """Return the case with its blocks moved as rounding in the norm would."""
        noise = np.random.default_rng(0).standard_normal
        moved = [b + ROUNDING * np.abs(b).max() * noise(b.shape) for b in self.blocks]
        return replace(self, blocks=moved)

    @cached_property
    def spectra(self):
        """Each block's eigenvalues; and its eigenvectors, if they are safe to use."""

        def of(b):
            if is_hermitian(b):
                return graded_eigh(b) if self.is_stiff else np.linalg.eigh(b)
            if self.is_stiff:  # It is triangular, so substitution gives the vectors.
                w, v = np.linalg.eig(b[::-1, ::-1])
                return w, v[::-1]
            return np.linalg.eigvals(b), None

        return [of(b) for b in self.blocks]

    @cached_property
    def eigenvalues(self):
        return np.concatenate([w for w, _ in self.spectra]) + self.shift

    def function(self, f, of_matrix):
        """Return f(M⁻¹a), given f for numbers and for a dense matrix."""
        parts = [
            of_matrix(b + self.shift * np.eye(len(b)))
            if v is None
            else (v * f(w + self.shift)) @ np.linalg.inv(v)
            for b, (w, v) in zip(self.blocks, self.spectra, strict=True)
        ]
        return self.S @ sl.block_diag(*parts) @ self.inverse


def random_units(n, decades):
    return 10.0 ** np.random.default_rng(n).uniform(-decades, decades, n)


def with_penalty(case, size, rows=(0, -1)):
    """Riccati's equations give the two invariant subspaces, to rounding."""
    if case.is_stiff:
        return None
    a, wall = case.a.copy(), np.zeros(len(case.a), bool)
    wall[list(rows)] = True
    a[wall, wall] += size
    (A, B), (C, D) = ([a[np.ix_(i, j)] for j in (~wall, wall)] for i in (~wall, wall))
    X, Y = 0 * C, 0 * B
    for _ in range(30):
        X = np.linalg.solve(D, X @ (A + B @ X) - C)
        Y = np.linalg.solve((D + C @ Y).T, (A @ Y + B).T).T
    parts = [np.vstack([np.eye(len(A)), X]), np.vstack([Y, np.eye(len(D))])]
    blocks = [A + B @ X, D + C @ Y]
    if is_hermitian(a):
        roots = [sl.sqrtm(P.conj().T @ P) for P in parts]
        parts = [P @ np.linalg.inv(R) for P, R in zip(parts, roots, strict=True)]
        blocks = [R @ b @ np.linalg.inv(R) for b, R in zip(blocks, roots, strict=True)]
        blocks = [(b + b.conj().T) / 2 for b in blocks]
    S = np.hstack(parts)[np.argsort(np.argsort(wall, kind="stable"))]
    # Without symmetry, a penalty is harmless only once it decouples.
    is_harmless = is_hermitian(a) or size > 1e8
    return replace(
        case, a=a, blocks=blocks, S=S, inverse=np.linalg.inv(S), is_harmless=is_harmless
    )


def with_other_unknowns(case, d):
    T, inverse = np.diag(d), np.diag(1 / d)
    return case.similar(T, inverse, a=d[:, None] * case.a / d, units=d)


def with_shift(case, shift):
    a = case.a + shift * np.eye(len(case.a))
    return replace(case, a=a, shift=shift, is_harmless=False)


def shuffled(case):
    P = np.random.default_rng(0).permutation(np.eye(len(case.a)))
    return case.similar(P, P.T, a=P @ case.a @ P.T)


def with_mass(case, F, units):
    """Return the pair (F a Fᵀ, F Fᵀ)."""
    if not is_hermitian(case.a):
        return None
    a, M = ((x + x.conj().T) / 2 for x in (F @ case.a @ F.T, F @ F.T))
    return case.similar(np.linalg.inv(F.T), F.T, a=a, M=M, units=units)


def with_consistent_mass(case):
    n = len(case.a)
    F = np.eye(n) + 0.25 * np.eye(n, k=-1)
    return None if case.is_stiff else with_mass(case, F, np.ones(n))


def with_mass_and_penalty(case):
    """Beyond rounding, a penalty is a constraint."""
    if not (case := with_consistent_mass(case)):
        return None
    a, M, size = case.a.copy(), case.M, 1e24
    a[[0, -1], [0, -1]] += size
    G = np.linalg.inv(np.linalg.cholesky(M[1:-1, 1:-1]))
    walls = np.linalg.inv(M)[:, [0, -1]]
    L = np.linalg.cholesky(walls[[0, -1]])
    blocks = [(b + b.conj().T) / 2 for b in (G @ a[1:-1, 1:-1] @ G.T, size * L.T @ L)]
    S = np.hstack([np.pad(G.T, ((1, 1), (0, 0))), walls @ np.linalg.inv(L.T)])
    return replace(case, a=a, blocks=blocks, S=S, inverse=S.T @ M)


def with_units(case):
    d = random_units(len(case.a), 4)
    return with_mass(case, np.diag(d), 1 / d)


def with_drift(case, rate):
    return with_other_unknowns(case, np.exp(rate * np.arange(len(case.a))))


CHANGES = {
    "plain": lambda case: case,
    "other storage": lambda case: replace(case, is_sparse=not case.is_sparse),
    "shuffled": shuffled,
    "mild penalty": lambda case: with_penalty(case, 3e5),
    "penalty": lambda case: with_penalty(case, 1e10),
    "hard wall": lambda case: with_penalty(case, 1e25, range(20, 24)),
    "units": with_units,
    "units of unknowns": lambda case: with_other_unknowns(
        case, random_units(len(case.a), 4)
    ),
    "shift": lambda case: with_shift(case, 40.0),
    "slight damping": lambda case: with_shift(case, 1e-9j),
    "slight drift": lambda case: with_drift(case, 1e-9),
    "drift and penalty": lambda case: with_penalty(
        replace(case, a=with_drift(case, 0.01).a), 1e14
    ),
    "mass": with_consistent_mass,
    "mass and penalty": with_mass_and_penalty,
}
