"""A matrix as shards on the workers, and the small tree above them on the caller."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np

from .._kernels.stacks import TINY, Array, largest
from .._runtime.graphs import Pieces, computed, each
from .._telescope.accuracy import Accuracy
from .._telescope.ordered import Ordered
from .._telescope.products import matmat
from .._telescope.scaling.negligible import GRADED
from .._telescope.telescope import Telescope
from .shards import Joint, Label, Shard, Survey

# A shard that was computed again is the same if its seal is, to this accuracy.
_SAME = 1e-12
UNEVEN = (
    "The matrix is stiff or badly scaled, and a cluster lacks the routes for that. "
    "Remove its penalties and scale its rows alike, or work in memory: on the "
    "HSSMatrix that from_hss took, or else on A.compute()."
)


def require_same(shard: Shard, seal: Array) -> None:
    """Refuse a shard whose bases are not those that the top was made for."""
    if shard.seal.shape != seal.shape or (
        largest(shard.seal - seal) > _SAME * largest(seal)
    ):
        raise RuntimeError(
            "A lost part of the matrix came out otherwise when Dask computed it again, "
            "and no longer fits the rest. Either the input is not reproducible, or the "
            "workers differ in their processors or libraries. Repeat the calls that "
            "made the matrix. One that was saved and loaded is safe from this."
        )


def _on_shard(function: Callable, count: int, seal: Array, *arguments: Any) -> Any:
    """Call a function on the shard that follows `count` other arguments."""
    require_same(shard := arguments[count], seal)
    return function(shard, *arguments[:count], *arguments[count + 1 :])


def _through(top: Telescope, parts: Sequence[Array]) -> list[Array]:
    x = np.vstack(parts)  # Only a band takes extended precision.
    y = top.band.tosparse() @ x if top.band else matmat(top, x)
    return np.split(y, top.tree.starts()[1:-1])


def _plus_diagonal(body: Any, d: Array | complex) -> Any:
    return body.plus_diagonal(np.broadcast_to(d, body.n))


@dataclass(frozen=True, eq=False)
class Spread:
    """The matrix D + U · top · Vᴴ, where D, U and V have a block in each shard.

    It has those attributes of a `Telescope` that a function's plan reads, and stands in
    for one as the core of an `Ordered`.

    Attributes
    ----------
    top : Telescope
        It has a leaf for each shard. It has a band if the shards are bands.
    """

    shards: Pieces
    labels: Sequence[Label]
    top: Telescope
    hermitian: bool
    accuracy: Accuracy = Accuracy()

    waits = False

    @classmethod
    def kept(
        cls, shards: Pieces, top: Telescope, hermitian: bool, label: str
    ) -> Spread:
        """Have the workers make some shards, and keep them."""
        labels = each("label", attrgetter("label"), shards)
        found, (shards,) = computed(labels, shards, label=label)
        return cls(shards, found, top, hermitian)

    def ordered(self, order: Array | None = None) -> Ordered:
        """Return the matrix with the order of its rows."""
        return Ordered(self, order)  # type: ignore[arg-type]

    @property
    def sizes(self) -> list[int]:
        """The shards' numbers of rows."""
        return [label.rows for label in self.labels]

    @property
    def starts(self) -> list[int]:
        """Their first rows."""
        return np.cumsum([0, *self.sizes[:-1]]).tolist()

    @cached_property
    def n(self) -> int:
        """The number of rows."""
        return sum(self.sizes)

    @cached_property
    def rank(self) -> int:
        """The most columns of any node's basis."""
        return max(self.top.rank, *(label.rank for label in self.labels))

    @property
    def nbytes(self) -> int:
        """The size of all stored entries."""
        return self.top.nbytes + sum(label.nbytes for label in self.labels)

    @property
    def dtype(self) -> np.dtype:
        """Either float64 or complex128."""
        return np.result_type(self.top.dtype, *{label.dtype for label in self.labels})

    @property
    def joints(self) -> list[Joint]:
        """What each shard needs of the top."""
        return [
            Joint(self.top.part({0: slice(k, k + 1)})[0], self.hermitian)
            for k in range(len(self.labels))
        ]

    def map(self, name: str, function: Callable, *columns: Sequence | Pieces) -> Pieces:
        """Do as `each`, with the shard as the first argument."""
        lists = [x for x in columns if not isinstance(x, Pieces)]
        seals = [label.seal for label in self.labels]
        task = partial(_on_shard, function, len(lists))
        return each(name, task, seals, *lists, self.shards, *columns[len(lists) :])

    @cached_property
    def survey(self) -> Survey:
        """The sizes of the matrix, which take a pass over it."""
        outside = [np.array(self.top.level_norms[1:])] * len(self.labels)
        if band := self.top.band:
            sums = [np.abs(x.entries).sum(axis=0) for x in (band, band.adjoint())]
            outside = np.split(np.array(sums), len(self.labels), axis=1)
        found, _ = computed(self.map("survey", Shard.survey, self.joints, outside))
        return Survey(*(np.max(x, axis=0).tolist() for x in zip(*found, strict=True)))

    @property
    def scale(self) -> float:
        """The size of ‖A‖₂ within a small factor."""
        return self.survey.scale

    @property
    def off_diagonal_scale(self) -> float:
        """The same without the diagonal."""
        return self.survey.off_diagonal_scale

    @property
    def depth(self) -> int:
        """The number of times that a pass reduces each row."""
        return self.top.depth + max(label.depth for label in self.labels)

    @property
    def evenness(self) -> float:
        """The least row's share of the norm, or 1 if the matrix is not graded."""
        share = -self.survey.smallness / max(self.scale, TINY)
        return share if GRADED * share < 1 else 1.0

    def _changed(
        self, change: Callable, top: Telescope, dtype: Any, *columns: Sequence | Pieces
    ) -> Spread:
        """Change every shard, lazily. The result holds numbers of `dtype` too."""
        changes = [change] * len(self.labels)
        labels = [x._replace(dtype=np.result_type(x.dtype, dtype)) for x in self.labels]
        shards = self.map("change", Shard.changed, changes, *columns)
        return replace(self, shards=shards, labels=labels, top=top)

    def with_method(self, name: str, *arguments: complex) -> Spread:
        """Apply a method that a Band and a Telescope share, and keep the records."""
        change = methodcaller(name, *arguments)
        return self._changed(change, change(self.top), np.result_type(0.0, *arguments))

    def adjoint(self) -> Spread:
        """Return Aᴴ."""
        return self if self.hermitian else self.with_method("adjoint")

    def plus_diagonal(self, d: Pieces | complex, is_real: bool) -> Spread:
        """Return A + diag(d)."""
        parts = d if isinstance(d, Pieces) else [d] * len(self.labels)
        B = self._changed(_plus_diagonal, self.top, 0.0 if is_real else 0j, parts)
        return replace(B, hermitian=self.hermitian and is_real)

    def product(self, x: Pieces) -> Pieces:
        """Return A x, lazily, for pieces of shape (rows, k)."""
        # Under one name, the first tasks tell Dask how short the last are. Else it
        # would move shards to even out a load that is not there.
        w = self.map("product", Shard.inward, x)
        w = w.together("top", partial(_through, self.top))
        return self.map("product", Shard.product, x, w)

    def diagonal(self) -> Any:
        """Return the main diagonal, as a Dask array."""
        d = self.map("diagonal", Shard.diagonal, self.joints)
        return d.array(self.sizes, self.dtype)
