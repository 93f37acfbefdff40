"""Which kernels are in use: compiled for some instruction set, or NumPy's."""

import importlib
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import _lanes_baseline as lanes  # noqa: F401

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


name: str
use(os.environ.get(VARIABLE) or available()[-1])
