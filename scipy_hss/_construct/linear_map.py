"""Matrices that are known by their products alone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

from .._kernels.stacks import Array
from .._telescope import budget
from .._telescope.ordered import Ordered
from .._telescope.products import Apply, operator_norm


@dataclass(frozen=True)
class Operator:
    """An n × n matrix known by its products with blocks of vectors."""

    n: int
    apply: Apply
    apply_adjoint: Apply

    @classmethod
    def of(cls, A: Ordered) -> Operator:
        """Take a decomposition."""
        return cls(A.core.n, A.apply, A.apply_adjoint)

    @classmethod
    def of_array(cls, a: Array) -> Operator:
        """Take an array, which is never copied."""
        return cls(len(a), lambda x: a @ x, lambda x: (x.conj().T @ a).conj().T)

    @classmethod
    def of_diagonal(cls, d: Array) -> Operator:
        """Take a diagonal matrix."""
        return cls(len(d), lambda x: d[:, None] * x, lambda x: d.conj()[:, None] * x)

    @property
    def H(self) -> Operator:
        """The adjoint."""
        return Operator(self.n, self.apply_adjoint, self.apply)

    def __add__(self, other: Operator) -> Operator:
        return Operator(
            self.n,
            lambda x: self.apply(x) + other.apply(x),
            lambda x: self.apply_adjoint(x) + other.apply_adjoint(x),
        )

    def __sub__(self, other: Operator) -> Operator:
        return Operator(
            self.n,
            lambda x: self.apply(x) - other.apply(x),
            lambda x: self.apply_adjoint(x) - other.apply_adjoint(x),
        )

    def __rmul__(self, factor: complex) -> Operator:
        return Operator(
            self.n,
            lambda x: factor * self.apply(x),
            lambda x: factor.conjugate() * self.apply_adjoint(x),
        )

    def __pow__(self, k: int) -> Operator:
        def repeated(apply: Apply) -> Apply:
            return lambda x: reduce(lambda y, _: apply(y), range(k), x)

        return Operator(self.n, repeated(self.apply), repeated(self.apply_adjoint))

    def __matmul__(self, other: Operator) -> Operator:
        return Operator(
            self.n,
            lambda x: self.apply(other.apply(x)),
            lambda x: other.apply_adjoint(self.apply_adjoint(x)),
        )

    def norm(self, steps: int = 4) -> float:
        """Estimate the 2-norm from below."""
        return operator_norm(self.apply, self.apply_adjoint, self.n, steps)

    def distance(self, A: Ordered, steps: int = 3) -> float:
        """Estimate the 2-norm of the difference, with vectors that did not make A."""
        return budget.ESTIMATE_MARGIN * (self - Operator.of(A)).norm(steps)
