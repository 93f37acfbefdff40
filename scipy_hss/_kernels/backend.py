"""Which kernels are in use: compiled for some instruction set, or NumPy's."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from .._runtime import tuning

if TYPE_CHECKING:
    from . import _lanes_baseline as lanes

VARIABLE = "SCIPY_HSS_KERNELS"


def _load(name: str) -> Any:
    try:
        return importlib.import_module(f"._lanes_{name}", __package__)
    except ModuleNotFoundError:
        return None


def available() -> list[str]:
    """Return the kernels that are built and that run here, slowest first."""
    if not (baseline := _load("baseline")):
        return ["numpy"]
    return ["numpy", "baseline", *filter(_load, baseline.instruction_sets())]


def use(choice: str) -> None:
    """Put some kernels in use."""
    global name, lanes
    if choice not in available():
        raise ImportError(
            f"{VARIABLE}={choice} is not among the kernels that were built and that "
            f"this processor runs: {', '.join(available())}. Choose one, or unset it."
        )
    name, lanes = choice, _load(choice)  # type: ignore[no-redef]


def suits(count: int, size: int, bonus: int = 0) -> bool:
    """Tell whether a stack of blocks is faster in SIMD lanes than with LAPACK.

    A kernel with a `bonus` keeps its lead for that many more rows.
    """
    if name == "numpy" or not count * size:
        return False
    filled = count / -(-count // lanes.LANES)
    return size - bonus <= min(tuning.LANE_SIZE * filled, tuning.LARGEST_IN_LANES)


name: str
use(os.environ.get(VARIABLE) or available()[-1])
