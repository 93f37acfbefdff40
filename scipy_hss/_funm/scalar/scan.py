"""A fine scan of a user's function, for what its panels' samples missed."""

from collections.abc import Sequence

import numpy as np

from ..._kernels.stacks import Array
from .family import Family, Member, trial
from .panels import Panels

# The even part of the scan has this many points per eigenvalue, within these bounds.
_PER_EIGENVALUE, _SIZES = 4, (2**13, 2**16)
# Eigenvalues crowd at the ends and at zero. There the scan steps by half a percent of
# the distance over these many octaves, and then more coarsely down to rounding.
_GRADED = 2.0 ** -np.concatenate([np.arange(2, 30, 1 / 128), np.arange(30, 52, 1 / 16)])
_AROUND_BREAKPOINTS = 2.0 ** -np.arange(2, 54, 0.5)
_CHUNK_VALUES = 2**17


def scan(family: Family, found: Panels, n: int, breakpoints: Sequence[Array]) -> Array:
    """Return the points at which a member contradicts its samples."""
    low, high = family.interval
    graded, count = (high - low) * _GRADED, int(np.clip(_PER_EIGENVALUE * n, *_SIZES))
    parts = [np.linspace(low, high, count), np.arange(-16.0, 17)]
    parts += [low + graded, high - graded]
    if min(-low, high) > graded[-1]:
        parts += [graded, -graded]
    x = np.concatenate(parts)
    x = x[(low <= x) & (x <= high)]
    pieces = np.array_split(
        x, len(x) * max(len(family.members), 16) // _CHUNK_VALUES + 1
    )
    missed = [found.disagreements(piece, family(piece)) for piece in pieces]

    steps = (high - low) * np.concatenate(
        [[0], _AROUND_BREAKPOINTS, -_AROUND_BREAKPOINTS]
    )
    for index, marks in enumerate(breakpoints):
        if len(marks):
            x = np.clip(marks[:, None] + steps, low, high).reshape(-1)
            values = family.member(index)(x)[:, None]
            missed.append(found.of_member(index).disagreements(x, values))
    return np.unique(np.concatenate(missed))


def is_nonzero_nearby(f: Member, low: float, high: float) -> bool:
    """Tell whether f shows outside an interval, which explains its being zero."""
    size = max(high - low, abs(low), abs(high)) or 1.0
    steps = size * np.concatenate(
        [np.linspace(0, 4, 1024), 2.0 ** np.arange(-50.0, 20)]
    )
    return bool(np.any(np.abs(trial(f, np.append(low - steps, high + steps))) > 0))
