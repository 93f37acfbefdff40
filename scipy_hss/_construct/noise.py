"""Rounding noise in a matrix's entries: find its level, and stop the compression there.

Noise has full rank, so a compression that aims below it never ends. It shows in small
tiles away from the diagonal, whose singular values fall to a plateau and stay there.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import EPS, TINY, Array
from .._runtime.errors import RankError
from .._telescope import budget
from .._telescope.telescope import Telescope
from .options import CompressionOptions, meets, tol_above

Entries: TypeAlias = Callable[[Array, Array], Array]

# Larger tiles are tried while the smaller ones end before any plateau, as in 2-D.
TILE_SIZES = 32, 96, 256
_MOST_PLACES = 24
# From 3/8 to 3/4 of their number, the singular values of noise fall by a factor of 2.7.
_FLAT = 4.5
# The lesser half of them holds this share of its squared Frobenius norm.
_TAIL_SHARE = 0.1
# A plateau above this multiple of the largest entry is structure, not rounding, unless
# the entries were typed to a few digits. Then the second multiple applies.
_MOST_NOISE, _MOST_TYPED_NOISE, _MOST_DIGITS = 1e-5, 1e-2, 6
# Up to this size, storing the noise at full rank is cheap, so it is kept.
_SMALL = 512
# Above this size, a tol that noise rules out is refused on a prediction, not a trial.
_LARGE = 2**15
# So many different doubles do not all fit a shorter type by chance.
_LEAST_ROUNDED = 32


class Noise(NamedTuple):
    """The largest 2-norm of the noise in a row, and how many entries have any."""

    level: float = 0.0
    reach: int = 0

    @property
    def norm(self) -> float:
        """About the 2-norm of all the noise."""
        return 2 * self.level


def unit_roundoff(values: Array) -> float:
    """Return how values were rounded, if to less than double precision; or else 0.

    Short binary fractions, such as 2 and -0.25, are exact in any type.
    """
    flat = values.reshape(-1) if values.flags.forc else values.flat
    sample = np.asarray(flat[:: values.size // 4099 | 1])
    if sample.dtype.kind not in "fc":
        return 0.0
    kind = np.finfo(sample.dtype)
    sample = np.abs(np.concatenate([sample.real, sample.imag]).astype(float))
    fractions, bits = np.frexp(sample)[0], min(kind.nmant + 1, 24)
    long = np.unique(sample[fractions * 2.0 ** (bits - 4) % 1 != 0])
    # A few doubles, such as 1e10 or 1e6 + 0.5, may need just that many bits by chance.
    least = 1 if kind.bits <= 32 else _LEAST_ROUNDED
    if kind.bits > 32:  # One such number in many units is still one.
        long = np.unique(np.frexp(long[long % 1 != 0])[0])
    fits = np.all(fractions * 2.0**bits % 1 == 0)
    return 2.0**-bits if fits and len(long) >= least else 0.0


def _is_typed(values: Array) -> bool:
    """Tell whether values have few decimals, or few significant digits."""
    values = np.abs(np.concatenate([values.real, values.imag]))
    values = values[values > TINY]
    if np.all(np.frexp(values)[0] * 2**11 % 1 == 0):  # Half precision.
        return True
    digits = values / 10.0 ** (np.floor(np.log10(values)) + 1 - _MOST_DIGITS)
    return bool(np.all(np.abs(digits - np.rint(digits)) < 1e-6))


def _plateau(values: Array) -> tuple[Array, Array]:
    """Return the noise per entry that tiles' small singular values show, if flat."""
    size = values.shape[1]
    tails = np.hypot.reduce(values[:, size // 2 :], axis=1)
    flat = values[:, 3 * size // 8] < _FLAT * values[:, 3 * size // 4]
    return tails / (size * np.sqrt(_TAIL_SHARE)), flat


class _Tiles(NamedTuple):
    """Tiles along one group of rows, at distances that double from its diagonal."""

    widths: Array  # The number of columns that each stands for.
    sizes: Array  # The typical entry.
    tails: Array  # The noise per entry, if that is what the small singular values are.
    flat: Array

    @classmethod
    def along(cls, entries: Entries, n: int, start: int, size: int) -> _Tiles:
        steps = size << np.arange(1, (n // size).bit_length() + 1)
        firsts = np.concatenate([start - steps[::-1], start + steps])
        firsts = np.unique(np.clip(firsts, 0, n - size))
        firsts = firsts[np.abs(firsts - start) >= 2 * size]
        columns = (firsts[:, None] + np.arange(size)).reshape(-1)
        block = entries(np.arange(start, start + size), columns)
        tiles = block.reshape(size, -1, size).swapaxes(0, 1)
        values = np.linalg.svdvals(tiles)
        sizes, (tails, flat) = np.hypot.reduce(values, axis=1) / size, _plateau(values)
        # Noise in proportion to steeply falling entries is flat once they are scaled.
        steep = np.flatnonzero(~flat & (tails > 4 * EPS * sizes) & (sizes > TINY))
        even = tiles[steep]
        for axis in 1, 2:
            even = even / np.maximum(np.abs(even).mean(axis, keepdims=True), TINY)
        relative, flat[steep] = _plateau(np.linalg.svdvals(even))
        tails[steep] = np.where(flat[steep], relative * sizes[steep], tails[steep])
        widths = np.diff(
            np.concatenate([[0], (firsts[1:] + firsts[:-1] + size) // 2, [n]])
        )
        # That much is the rounding of any entry in double precision, and of the SVD.
        return cls(widths, sizes, np.where(tails > 4 * EPS * sizes, tails, 0), flat)

    def row_norm(self, per_entry: Array) -> float:
        return stacks.frobenius(per_entry * np.sqrt(self.widths))

    def noise(self) -> Array:
        """Return every tile's noise. One with no plateau has that of the others."""
        flat = self.flat & (self.tails > 0)
        if np.count_nonzero(flat) < 2:  # A lone one may cross a kink.
            return 0 * self.sizes
        usual = np.median(self.tails[flat] / self.sizes[flat])
        padded = np.pad(self.tails, 1)
        bound = np.where(flat, 4 * np.maximum(padded[:-2], padded[2:]), 0)
        return np.minimum(self.tails, np.maximum(bound, usual * self.sizes))


def _starts(n: int, size: int, most: int) -> list[int]:
    """Return where to look: more often in a larger matrix, and more so at its ends."""
    count = int(max(min(n // (64 * size), most * (TILE_SIZES[0] / size) ** 2), 3))
    shares = np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    return ((n - size) * shares).astype(int).tolist()


def find_noise(
    entries: Entries,
    n: int,
    negligible: float,
    sizes: tuple[int, ...] = TILE_SIZES,
    places: int = _MOST_PLACES,
) -> Noise:
    """Measure the noise in an n × n matrix, unless its level is `negligible`."""
    if n < 8:
        return Noise()
    near = [
        entries(np.arange(i, i + 8), np.arange(max(i - 64, 0), min(i + 64, n)))
        for i in (0, n // 2 - 4, n - 8)
    ]
    sample = np.concatenate([block.reshape(-1) for block in near])
    roundoff, found = unit_roundoff(sample), Noise()
    if roundoff:
        level = roundoff * max(stacks.frobenius(row) for rows in near for row in rows)
        found = Noise(level, min(n, 128))

    for size in (size for size in sizes if 6 * size <= n):
        groups = [
            _Tiles.along(entries, n, start, size) for start in _starts(n, size, places)
        ]
        matter = [g.tails * np.sqrt(g.widths) > negligible / 4 for g in groups]
        reach = max(int(g.widths[k].sum()) for g, k in zip(groups, matter, strict=True))
        if roundoff:
            rows = (g.row_norm(g.sizes) for g in groups)
            found = Noise(
                max(found.level, roundoff * max(rows)), max(found.reach, reach)
            )
        flat = np.concatenate([g.flat[k] for g, k in zip(groups, matter, strict=True)])
        if not len(flat):
            break
        peak = max(stacks.largest(sample), *(stacks.largest(g.sizes) for g in groups))
        limit = _MOST_TYPED_NOISE if _is_typed(sample) else _MOST_NOISE
        noises = [g.noise() for g in groups]
        if 3 * flat.sum() >= len(flat):
            if max(map(stacks.largest, noises)) > max(limit, 4 * roundoff) * peak:
                return Noise(np.inf, reach)
            level = max(g.row_norm(x) for g, x in zip(groups, noises, strict=True))
            found = Noise(max(level, found.level), max(reach, found.reach))
            break
        if roundoff:
            break
    return found if found.level > negligible else Noise()


def _refuse(noise: Noise, norm: float, reachable: float, tol: float) -> NoReturn:
    enough = tol_above(reachable)
    raise RankError(
        f"The entries carry rounding noise of about {noise.norm / norm:.0e} times the "
        f"matrix's norm, which has no low rank, so the tol that you set ({tol:g}) "
        f"cannot be met within max_rank. Use tol={enough:g}, leave tol out to stop at "
        "the noise, or compute the entries more precisely."
    )


def above_noise(
    build: Callable[[float], tuple[Telescope, float]],
    noise: Noise,
    n: int,
    norm: float,
    options: CompressionOptions,
) -> tuple[Telescope, float]:
    """Compress a matrix down to its noise, or through it where `tol` needs that.

    ``build(level)`` returns the matrix and its norm, with all that is below the level
    taken as noise. A `tol` of the caller's own is met, or refused.
    """
    if not 0 < noise.level < np.inf:
        return build(0.0)
    tol, strict, max_rank = options.tol, options.tol_is_given, options.max_rank
    hopeless = noise.norm > tol * norm
    can_hold = n <= min(_SMALL, 2 * max_rank)
    if strict:
        can_hold = n <= 2 * max_rank or noise.reach <= max_rank / 4
    if strict and hopeless and not can_hold and n > _LARGE:
        amplified = budget.NOISE_AMPLIFICATION * np.sqrt(noise.reach) * noise.level
        _refuse(noise, norm, amplified / norm, tol)

    A, norm = build(0.0 if hopeless and can_hold and strict else noise.level)
    if not meets(A.accuracy.total, norm, tol):
        if can_hold and not (hopeless and strict):
            held = build(0.0)
            # Noise in the skew part is better dropped than held.
            A, norm = held if strict or held[0].hermitian == A.hermitian else (A, norm)
        elif strict and not can_hold:
            _refuse(noise, norm, A.accuracy.total / norm, tol)
    return replace(A, accuracy=A.accuracy.with_noise(noise.norm, norm)), norm
