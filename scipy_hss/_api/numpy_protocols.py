"""The NumPy functions that an HSSMatrix answers. None densifies a large one unasked."""

import dis
import operator
import threading
from collections.abc import Callable
from functools import partial
from types import FrameType
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from .._construct.inner import inner_product
from .._linalg.spectrum import spectral_norm
from .._runtime.checks import numbers
from .._runtime.errors import caller
from .._runtime.workers import team
from .._telescope.products import frobenius_norm
from .._telescope.result import deliver
from .inputs import is_hss, is_sparse, is_spread, sparse_matrix

_LARGEST_FOR_PANDAS = 4000
# Where pandas applies an operator to the arrays that it holds, or takes the matrix for
# a function of them.
_PANDAS_ARITHMETIC = tuple(
    f"pandas.core.{name}"
    for name in (
        "arrays",
        "computation",
        "ops",
        "roperator",
        "common.apply_if_callable",
    )
)
# Where this thread last looked `__array_ufunc__` up, if it has not called it since.
_lookup = threading.local()


def _is_ours(a: Any) -> bool:
    return is_hss(a) or is_spread(a)


def _unsupported(name: str, advice: str = "") -> TypeError:
    advice = advice or "If the matrix is small enough, call it on A.toarray()."
    return TypeError(f"{name} is not supported for an HSSMatrix. {advice}")


def _surrogate(function: Callable[..., Any]) -> Callable[..., Any]:
    """Answer a question about shapes or types with a matrix of zero strides."""

    def plain(a: Any) -> Any:
        return np.broadcast_to(a.dtype.type(0), a.shape) if _is_ours(a) else a

    def answer(*args: Any, **kwargs: Any) -> Any:
        return function(*map(plain, args), **{k: plain(a) for k, a in kwargs.items()})

    return answer


def _swaps(axis1: int, axis2: int) -> bool:
    axes = np.lib.array_utils.normalize_axis_tuple((axis1, axis2), 2)
    return axes == (1, 0)


def _diagonal(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    offset = operator.index(offset)
    return a.diagonal(-offset if _swaps(axis1, axis2) else offset)


def _trace(
    a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1, dtype: Any = None
) -> Any:
    return np.asarray(_diagonal(a, offset, axis1, axis2).sum(dtype=dtype))[()]


def _transpose(a: Any, axes: Any = None) -> Any:
    return a.T if axes is None or _swaps(*axes) else a


def _solve(a: Any, b: Any) -> Any:
    if not _is_ours(a):
        raise _unsupported(
            "np.linalg.solve(array, A)", "Use HSSMatrix(array).inv() @ A."
        )
    return a.solve(b)


def _det(a: Any) -> Any:
    sign, log = a.slogdet()
    return sign * np.exp(log)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if axis is not None:
        np.lib.array_utils.normalize_axis_tuple(axis, 2)
    if ord not in (None, "fro", "f", 2) or (axis is not None and np.size(axis) != 2):
        raise _unsupported(
            f"The norm with ord={ord!r} and axis={axis!r}",
            "Use ord='fro' or ord=2, over both axes.",
        )
    with team():
        norm = np.float64((spectral_norm if ord == 2 else frobenius_norm)(x._telescope))
    return norm.reshape(1, 1) if keepdims else norm


def _cond(x: Any, p: Any = None) -> Any:
    order = 2 if p in (None, -2) else p
    norm = _norm(x, order)
    try:
        condition = norm * _norm(x.inv(), order)
    except LinAlgError:
        condition = np.float64(np.inf)
    return 1 / condition if p == -2 else condition


def _pinv(
    a: Any, rcond: Any = None, hermitian: bool = False, *, rtol: Any = None
) -> Any:
    if rcond is not None and rtol is not None:
        raise ValueError("rtol and rcond cannot both be set.")
    return a.pinv(rtol=rtol if rcond is None else rcond)


def _dot(a: Any, b: Any) -> Any:
    if np.ndim(a) == 0 or np.ndim(b) == 0:
        return b * a if np.ndim(a) == 0 else a * b
    if _is_ours(a) and np.ndim(b) > 2:
        return np.moveaxis(a @ b, -2, 0)
    return a @ b if _is_ours(a) else b.__rmatmul__(a)


def _vdot(a: Any, b: Any) -> Any:
    if not is_hss(a):
        return _vdot(b, a).conjugate()
    if not (is_hss(b) or is_sparse(b)):
        b = numbers(b, "The other operand of np.vdot")
    # NumPy flattens an array, whatever its shape.
    if isinstance(b, np.ndarray) and b.size == a.shape[0] ** 2:
        return np.vdot(a.toarray(), b)
    a._check_shape(b)
    with team():
        if is_hss(b):
            return deliver(inner_product(a._given, b._given))[0]
        csr, fill = sparse_matrix(b)
        i, j = (k.astype(int) for k in csr.tocoo().coords)
        total = np.vdot(a._given.pointwise(i, j), csr.data)
        return total + fill * (a @ np.ones(a.shape[0])).sum().conj() if fill else total


_FUNCTIONS: dict[Any, Any] = {
    np.linalg.inv: lambda a: a.inv(),
    np.linalg.pinv: _pinv,
    np.copy: lambda a, order="K", subok=False: a.copy(),
    np.linalg.solve: _solve,
    np.linalg.slogdet: lambda a: a.slogdet(),
    np.linalg.det: _det,
    np.linalg.cond: _cond,
    np.linalg.norm: _norm,
    np.linalg.matrix_norm: lambda x, keepdims=False, ord="fro": _norm(
        x, ord, None, keepdims
    ),
    np.linalg.matrix_power: lambda a, n: a**n,
    np.linalg.trace: _trace,
    np.linalg.diagonal: _diagonal,
    np.linalg.matmul: np.matmul,
    np.linalg.matrix_transpose: _transpose,
    np.matrix_transpose: _transpose,
    np.transpose: _transpose,
    np.trace: _trace,
    np.diagonal: _diagonal,
    np.diag: lambda v, k=0: v.diagonal(k),
    np.dot: _dot,
    np.vdot: _vdot,
}
_FUNCTIONS |= {f: _surrogate(f) for f in (np.shape, np.ndim, np.size, np.result_type)}
_FUNCTIONS |= {
    f: _surrogate(f) for f in (np.common_type, np.iscomplexobj, np.isrealobj)
}
# These need only public methods, so they serve a DaskHSSMatrix too.
FOR_ANY_CLASS = set(_FUNCTIONS) - {
    *(np.linalg.norm, np.linalg.matrix_norm, np.linalg.cond, np.linalg.matmul, np.vdot)
}

# The method for a matrix on the left, and the one for a matrix on the right.
_OPERATORS = {
    np.matmul: ("__matmul__", "__rmatmul__"),
    np.add: ("__add__", "__radd__"),
    np.subtract: ("__sub__", "__rsub__"),
    np.multiply: ("__mul__", "__rmul__"),
    np.divide: ("__truediv__", None),
    np.negative: ("__neg__", None),
    np.positive: ("__pos__", None),
    np.conjugate: ("conj", None),
}
_MATRIX_FUNCTIONS = {
    np.exp: "A.expm()",
    np.sqrt: "A.sqrtm()",
    np.log: "A.logm()",
    np.sign: "A.sign()",
    np.reciprocal: "A.inv()",
    np.power: "A ** k or A.fractional_power(p)",
    np.multiply: "A @ B; for the entrywise product, A.multiply(B)",
}


def array_function(function: Callable[..., Any], args: tuple, kwargs: dict) -> Any:
    """Serve ``__array_function__``."""
    if function not in _FUNCTIONS:
        name, advice = function.__name__, ""
        if function in (np.linalg.eigh, np.linalg.eigvalsh):
            advice = f"Use A.{name} with a subset, or call it on A.toarray()."
        raise _unsupported(f"{function.__module__}.{name}", advice)
    kwargs = {
        key: value for key, value in kwargs.items() if key != "out" or value is not None
    }
    return _FUNCTIONS[function](*args, **kwargs)


# What stands for the functions of scipy.linalg that take the matrix for one number.
_DENSE_ROUTINES = {
    "expm": "A.expm()",
    "sqrtm": "A.sqrtm()",
    "norm": "np.linalg.norm(A)",
}


def _refuse_dense_routine() -> None:
    """Name the right remedy, if a ufunc was called from within a dense routine."""
    frame: FrameType | None = caller()[0]
    name = None
    while frame and str(frame.f_globals.get("__name__")).startswith(
        ("scipy.", "numpy.linalg")
    ):
        if frame.f_globals["__name__"].startswith("scipy.linalg"):
            name = frame.f_code.co_name
        frame = frame.f_back
    if name:
        advice = f"Use {_DENSE_ROUTINES[name]}." if name in _DENSE_ROUTINES else ""
        raise _unsupported(f"scipy.linalg.{name}", advice)


def refuse_pandas_method() -> None:
    """Refuse ``frame.add(A)`` and its kin, which pass their columns as rows."""
    frame = caller()[0]
    if frame.f_code.co_name == "__call__" and frame.f_back:  # It is LinearOperator's.
        frame = frame.f_back
    place = f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}"
    if place.startswith(_PANDAS_ARITHMETIC):
        raise _unsupported(
            "The arithmetic of pandas' methods, such as add, mul and where,",
            "Use the operators +, - and @, or A.multiply for the entrywise product.",
        )


def array_for_pandas(a: Any) -> Callable[..., Any]:
    """Serve ``__array__``, which exists for ``frame @ A`` alone.

    pandas makes the right operand an array, and leaves it no say. For any other caller
    the attribute would make the matrix dense unasked.
    """
    frame = caller()[0]
    module = str(frame.f_globals.get("__name__"))
    if not (module.startswith("pandas.") and frame.f_code.co_name == "dot"):
        raise AttributeError("An HSSMatrix has no __array__. Use A.toarray().")

    def array(dtype: Any = None, copy: Any = None) -> Any:
        if a.shape[0] > _LARGEST_FOR_PANDAS:
            raise _unsupported(
                f"frame @ A makes A dense, and so beyond {_LARGEST_FOR_PANDAS} rows it",
                "Use frame.to_numpy() @ A.",
            )
        return np.asarray(a.toarray(), dtype)

    return array


def _array_ufunc(
    is_operator: bool, _: Any, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any
) -> Any:
    _lookup.place = None
    if method != "__call__" or kwargs:
        raise _unsupported(f"np.{ufunc.__name__}, in place or with options,")
    refuse_pandas_method()
    elementwise = ufunc is np.multiply and all(map(np.ndim, inputs))
    if elementwise and not is_hss(inputs[0]) and is_operator:
        return inputs[1].__rmul__(inputs[0])
    if ufunc not in _OPERATORS or elementwise:
        _refuse_dense_routine()
        hint = _MATRIX_FUNCTIONS.get(ufunc, f"A.funm(np.{ufunc.__name__})")
        raise _unsupported(
            f"np.{ufunc.__name__} is elementwise, and",
            f"For the matrix function, use {hint}."
            if ufunc.nin == 1 or elementwise
            else "",
        )
    direct, reflected = _OPERATORS[ufunc]
    if is_hss(inputs[0]):
        return getattr(inputs[0], direct)(*inputs[1:])
    return getattr(inputs[1], reflected)(inputs[0]) if reflected else NotImplemented


class ArrayUfunc:
    """Serve ``__array_ufunc__``, and tell ``array * A`` from ``np.multiply(array, A)``.

    NumPy makes the same call for both, but an operator first looks the method up to see
    whether it should defer. That shows ``operator.mul`` too, unlike the caller's code.
    """

    def __get__(self, instance: Any, owner: type) -> Callable[..., Any]:
        frame = caller()[0]
        place = id(frame), frame.f_code, frame.f_lasti
        is_operator = place == getattr(_lookup, "place", None)
        is_operator |= dis.opname[frame.f_code.co_code[frame.f_lasti]] == "BINARY_OP"
        _lookup.place = place
        method = partial(_array_ufunc, is_operator)
        return method if instance is None else partial(method, instance)
