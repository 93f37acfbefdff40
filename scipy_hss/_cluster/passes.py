"""The pass up the tree, as one task for each shard and a small problem at the top."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.linalg import LinAlgError

from .._kernels.cholesky import Cholesky
from .._kernels.elimination import Eliminate
from .._kernels.stacks import TINY, Array
from .._linalg.source import Interval, Source, is_definite_band, source_of
from .._runtime.graphs import computed
from .._telescope import diagonals, passes
from .._telescope.bases import orthonormal_sum, with_shed_factors
from .._telescope.blocks import Blocks
from .._telescope.passes import Finish, Results, Rule, couplings, standardize
from .._telescope.telescope import Telescope, from_levels
from .shards import Joint, Shard, copied
from .spread import Spread

# It makes decompositions of what a pass has kept, for a shard as for the top.
Collect: TypeAlias = Callable[[list[Results]], list[Telescope]]


def _kept(A: Telescope) -> Shard:
    """Lay blocks out as they would be after a spill, which must change no rounding."""
    D, U, V = (
        tuple(level.each(np.ascontiguousarray) for level in part)
        for part in (A.D, A.U, () if A.V is A.U else A.V)
    )
    return Shard.of(Telescope(D, U, V or U), is_standard=False)


def _climb_shard(
    rule: Rule,
    collect: Collect | None,
    options: dict[str, Any],
    shard: Shard,
    joint: Joint,
    coupling: Blocks | None,
) -> tuple:
    levels = passes.climb(shard.tree(joint), rule, coupling=coupling, **options)
    kept = [_kept(A) for A in collect(levels)] if collect else []
    report = [replace(level, runs=[]) for level in levels], [x.label for x in kept]
    return report, *kept


def _top_problem(A: Spread, states: list[tuple[Blocks, ...]]) -> Telescope:
    """Return the top, with what the shards have handed up as its leaves."""
    H, J = map(Blocks.join, zip(*states, strict=True))
    return from_levels([(H, J, J), *A.top.levels[1:]], A.hermitian)


def climb(
    A: Spread,
    rule: Rule,
    collect: Collect | None = None,
    count: int = 0,
    *,
    shift: complex = 0.0,
    finish: Finish | None = None,
    label: str | None = None,
    **options: Any,
) -> tuple[list[Results], list[Spread]]:
    """Do as in memory. Also return the `count` matrices that `collect` makes."""
    S: list[Blocks | None] = [None] * len(A.labels)
    if options.get("weighted"):
        S = [Blocks([block[None]]) for block in couplings(A.top.D, A.top.U)[0]]
    own = options | {"shift": shift, "finish": finish}
    name = (label or "count").replace(" ", "-")
    tasks = A.map(name, partial(_climb_shard, rule, collect, own), A.joints, S)
    reports, kept = computed(*map(tasks.item, range(1 + count)), label=label)

    levels = [Results() for _ in range(max(len(found) for found, _ in reports))]
    for found, _ in reports:
        for level, part in zip(levels, found, strict=False):
            level.add([], part.total, part.peak)
    top = _top_problem(A, [found[-1].state for found, _ in reports])
    above = passes.climb(top, rule, **options)
    return levels + above, [
        Spread(kept[k], [labels[k] for _, labels in reports], B, B.hermitian)
        for k, B in enumerate(collect(above) if collect else [])
    ]


def _unfold(shard: Shard, joint: Joint) -> Array:
    (C, W, _), A = joint.leaf, shard.body
    return diagonals.unfold((*A.U, W), (A.D[0], *copied((*A.D[1:], C))))


def unfolded(A: Spread) -> Any:
    """Return the diagonal of a matrix whose shards are folded, as a Dask array."""
    return A.map("diagonal", _unfold, A.joints).array(A.sizes, A.dtype)


def _orthonormalize(hermitian: bool, shard: Shard) -> tuple:
    A, (left,), (right,) = with_shed_factors([shard.body], hermitian)
    return (left, right, (kept := _kept(A)).label), kept


def orthonormalized(A: Spread, label: str) -> Spread:
    """Return a matrix with orthonormal bases and a standard top."""
    tasks = A.map("bases", partial(_orthonormalize, A.hermitian))
    reports, (shards,) = computed(tasks.item(0), tasks.item(1), label=label)
    *shed, labels = zip(*reports, strict=True)
    (left, right), (D, U, V) = map(Blocks.join, shed), A.top.levels[0]
    leaves = left @ D @ right.H, left @ U, right @ V
    top = from_levels([leaves, *A.top.levels[1:]], A.hermitian)
    top = standardize(replace(top, D=copied(top.D)))
    top = orthonormal_sum([top], A.hermitian, standard=True)
    return replace(A, shards=shards, labels=labels, top=top)


def _cholesky(shift: float, sign: float, shard: Shard, joint: Joint) -> tuple | None:
    """Return what a shard hands up, or None: Dask would log an error as a failure."""
    if shard.leaf and not is_definite_band(shard.body.lower_half, shift, sign):
        return None  # LAPACK tells that before a tree could be built.
    try:
        return passes.climb(shard.tree(joint), Cholesky(sign), shift=shift)[-1].state
    except LinAlgError:
        return None


@source_of.register(Spread)
class _SpreadSource(Source):
    """What the search for the spectrum asks. Each answer takes one round trip."""

    def __init__(self, A: Spread) -> None:
        self._spread = A

    def count_below(self, shift: Array | float, low_memory: bool = False) -> int:
        A, point = self._spread, float(shift)
        rule = Eliminate(True, max(A.scale, abs(point), TINY), False, False)
        return int(sum(level.total[2] for level in climb(A, rule, shift=point)[0]))

    def is_definite(self, shift: float, sign: float = 1.0) -> bool:
        A = self._spread
        states, _ = computed(A.map("bound", partial(_cholesky, shift, sign), A.joints))
        return all(states) and Source(_top_problem(A, states)).is_definite(0.0, sign)

    def enclosure(self) -> Interval:
        low, high = self._spread.survey.outer
        return -low, high

    def inner_range(self, low_memory: bool) -> tuple[Interval, bool]:
        low, high = self._spread.survey.inner
        return (-low, high), False
