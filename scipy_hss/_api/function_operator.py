"""The result of `HSSMatrix.funm_operator`."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._construct.linear_map import Operator
from .._kernels.stacks import Array
from .._telescope.info import Info
from . import inputs


class FunctionOperator(LinearOperator):
    """A matrix function that is known by its products.

    Attributes
    ----------
    info : Info
    """

    def __new__(cls, *args: Any) -> "FunctionOperator":
        """Take other arguments than `LinearOperator` does."""
        return super().__new__(cls)

    def __init__(self, operator: Operator, info: Info) -> None:
        self._operator, self.info, n = operator, info, operator.n
        super().__init__(operator.apply(np.zeros((n, 0))).dtype, (n, n))

    def _matmat(self, x: Any) -> Array:
        x = inputs.operand(x, self._operator.n)
        if x.ndim > 2:
            return np.stack([self._matmat(part) for part in x])
        return self._operator.apply(x)

    def _matvec(self, x: Any) -> Array:
        return self._matmat(inputs.as_columns(x, self._operator.n)).reshape(x.shape)

    def _adjoint(self) -> "FunctionOperator":
        return FunctionOperator(self._operator.H, self.info)

    def _transpose(self) -> "FunctionOperator":
        n, apply, adjoint = vars(self._operator).values()
        transpose = Operator(
            n, lambda x: adjoint(x.conj()).conj(), lambda x: apply(x.conj()).conj()
        )
        return FunctionOperator(transpose, self.info)
