"""Which kernels are in use: compiled for some instruction set, or NumPy's."""

import importlib
import logging
import os
from functools import cache
from typing import TYPE_CHECKING, Any

from .._runtime import tuning

if TYPE_CHECKING:
    from . import _lanes_baseline as lanes  # noqa: F401

VARIABLE = "SCIPY_HSS_KERNELS"
_failures: dict[str, Exception] = {}


@cache
def _load(module: str) -> Any:
    try:
        return importlib.import_module(f".{module}", __package__)
    except Exception as error:
        _failures[module] = error
        return None


def available() -> list[str]:
    """Return the kernels that are built and that run here, slowest first."""
    if not (baseline := _load("_lanes_baseline")):
        return ["numpy"]
    faster = [x for x in baseline.instruction_sets() if _load(f"_lanes_{x}")]
    return ["numpy", "baseline", *faster]


def why_not_compiled() -> str:
    """Say why there are no compiled kernels, and what to do; or nothing."""
    if _load("_lanes_baseline"):
        return ""
    if not isinstance(error := _failures["_lanes_baseline"], ModuleNotFoundError):
        return f"The compiled kernels do not load: {error}. Reinstall from source."
    if note := _load("_unbuilt"):  # The build leaves it.
        return f"The install found no {note.MISSING}. Get that, and reinstall."
    return (
        "The kernels were not built, or their build failed. 'pip install -v' says why."
    )


def use(choice: str) -> None:
    """Put some kernels in use."""
    global name, lanes
    if choice not in available():
        raise ImportError(
            f"{VARIABLE}={choice} is not among the kernels that were built and that "
            f"this processor runs: {', '.join(available())}. Choose one, or unset it. "
            + why_not_compiled()
        )
    name, lanes = choice, _load(f"_lanes_{choice}")  # type: ignore[no-redef]


def tell_if_slow(rows: int) -> None:
    """Say so once, for the first large matrix. A warning might be made an error."""
    global _has_told
    if not _has_told and rows >= tuning.ROWS_FOR_A_NOTICE:
        _has_told = True
        if reason := why_not_compiled():
            logging.getLogger("scipy_hss").warning(
                "scipy_hss is on its NumPy kernels, which are several times slower. "
                f"{reason} {VARIABLE}=numpy hides this message."
            )


name: str
use(os.environ.get(VARIABLE) or available()[-1])
_has_told = bool(os.environ.get(VARIABLE))
