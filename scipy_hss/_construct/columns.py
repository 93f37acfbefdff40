"""The columns that the nodes of a kernel matrix fit, and those that test the fits."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._kernels.stacks import Array
from .geometry import PointTree, Strata


@dataclass
class Search:
    """What one node has learnt so far.

    Attributes
    ----------
    effort : int
        The multiple of the usual number of samples.
    features : set of int
        The other nodes whose columns are all to be fitted.
    surprises : list of float
        The distances at which it met features.
    """

    node: int
    effort: int
    features: set[int]
    surprises: list[float] = field(default_factory=list)


class Columns(NamedTuple):
    """One node's own points, then those that it fits, then those that test the fit.

    The tests begin at `split` with `fresh` random ones. The next `fringe` lie around
    the features, and the rest on the domain's faces. `exact` says that all is fitted.
    `mutual` lists the neighbours that fit this node too, and where their points begin.
    """

    points: Array
    weights: Array
    own: int
    split: int
    fresh: int
    fringe: int
    exact: bool
    mutual: list[tuple[int, int]]

    def reduced(self, done: dict[int, Array]) -> "Columns":
        """Let the skeletons of finished neighbours stand for all their points.

        They interpolate the rest, as the neighbours have fitted this node whole.
        `done` maps each of them to its `Interpolation.weights`.
        """
        if not done:
            return self
        weights = self.weights.copy()
        for node, start in self.mutual:
            if node in done:
                weights[start : start + len(done[node])] = done[node]
        (kept,) = weights.nonzero()
        split = self.split - (len(weights) - len(kept))
        return Columns(
            self.points[kept],
            weights[kept],
            self.own,
            split,
            self.fresh,
            self.fringe,
            self.exact,
            [],
        )


def _ranges(starts: Array, lengths: Array) -> Array:
    before = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) + np.repeat(starts - before, lengths)


@dataclass(frozen=True)
class ActivePoints:
    """The points that are left on one level. Node i has those from offsets[i] on.

    A point's weight is the norm of its column in the full basis: the factor by
    which an error in its row spreads to the rows interpolated from it.
    """

    tree: PointTree
    level: int
    points: Array
    weights: Array
    offsets: Array

    @cached_property
    def strata(self) -> Strata:
        """The strata of all nodes."""
        return self.tree.strata(self.level, np.arange(len(self.offsets) - 1))

    def _places(self, nodes: Array) -> Array:
        return _ranges(
            self.offsets[nodes], self.offsets[nodes + 1] - self.offsets[nodes]
        )

    def _taken(
        self, owners: Array, places: Array, shares: Array | float = 1.0
    ) -> tuple[Array, ...]:
        return owners, self.points[places], shares * self.weights[places]

    def _drawn(
        self, starts: Array, lengths: Array, counts: Array, rng: np.random.Generator
    ) -> tuple[Array, ...]:
        """Draw counts[i, k] spread-out points of each range, which stand for it all."""
        flat = counts.reshape(-1)
        stratum = np.repeat(np.arange(len(flat)), flat)
        length = lengths.take(stratum)
        share = length / flat[stratum]
        offset = ((_ranges(0 * flat, flat) + rng.random(len(share))) * share).astype(
            int
        )
        places = starts.take(stratum) + np.minimum(offset, length - 1)
        return self._taken(stratum // max(counts.shape[1], 1), places, np.sqrt(share))

    def _listed(self, places: list[Array], wanted: Array) -> tuple[Array, ...]:
        owners = np.repeat(np.arange(len(places)), list(map(len, places)))
        kept = wanted[owners]
        return self._taken(owners[kept], np.concatenate(places)[kept])

    def _mutual(
        self, nodes: Array, lengths: Array, before: Array
    ) -> list[list[tuple[int, int]]]:
        """Return `Columns.mutual`, if the neighbours follow `before` other points."""
        first, _, near = self.strata
        others = first[nodes, :near]
        theirs = first[:, :near].take(others, axis=0, mode="clip")
        both = (theirs == nodes[:, None, None]).any(axis=2) & (lengths > 0)
        starts = before[:, None] + np.cumsum(lengths, axis=1) - lengths
        found: list[list[tuple[int, int]]] = [[] for _ in nodes]
        chosen = np.nonzero(both)[0], others[both], starts[both]
        for k, other, start in np.transpose(chosen).tolist():
            found[k].append((other, start))
        return found

    def columns(
        self, searches: list[Search], suspects: Array, rng: np.random.Generator
    ) -> Iterator[Columns]:
        """Give nodes `suspects`, their neighbours and features, and random columns."""
        tree, nodes = self.tree, np.array([search.node for search in searches])
        first, last, near = self.strata
        close = np.column_stack([nodes, first[nodes, :near]])
        starts = self.offsets[first[nodes]]
        lengths = self.offsets[last[nodes]] - starts
        sizes = self.offsets[nodes + 1] - self.offsets[nodes]
        each = (np.maximum(sizes // 16, 4) * [s.effort for s in searches])[:, None]
        counts = np.minimum(lengths, each)
        counts[:, :near] = lengths[:, :near]

        face_nodes = tree.node_of(tree.faces, self.level)
        faces = (face_nodes != close[:, :, None]).all(axis=1)
        extras, fringes = [nodes[:0]] * len(nodes), [nodes[:0]] * len(nodes)
        for k, search in enumerate(searches):
            if search.features:
                whole = np.setdiff1d(list(search.features), close[k])
                covered = np.append(whole, close[k])
                around = np.setdiff1d(tree.neighbours(self.level, whole), covered)
                extras[k], fringes[k] = self._places(whole), self._places(around)
                faces[k] &= ~np.isin(face_nodes, whole)
        added = [2 * len(a) + len(b) for a, b in zip(extras, fringes, strict=True)]
        exact = 2 * counts.sum(axis=1) + added >= lengths.sum(axis=1)
        counts[exact], faces[exact] = lengths[exact], False

        def unweighted(points: Array, wanted: Array) -> tuple[Array, ...]:
            owners, which = np.nonzero(wanted)
            return owners, points[which], np.ones(len(which))

        kinds = [
            self._taken(np.repeat(np.arange(len(nodes)), sizes), self._places(nodes)),
            unweighted(suspects, tree.node_of(suspects, self.level) != nodes[:, None]),
            self._listed(extras, ~exact),
            self._drawn(starts, lengths, counts, rng),
            self._drawn(starts, lengths, (counts < lengths) * (each // 2), rng),
            self._listed(fringes, ~exact),
            unweighted(tree.faces, faces),
        ]
        owners, points, weights = map(np.concatenate, zip(*kinds, strict=True))
        order = np.argsort(owners, kind="stable")
        points, weights, stop = points[order], weights[order], 0
        numbers = [
            np.bincount(kind[0], minlength=len(nodes)).tolist() for kind in kinds
        ]
        mutual = self._mutual(nodes, lengths[:, :near], np.sum(numbers[:3], axis=0))
        for whole_row, pairs, *number in zip(
            exact.tolist(), mutual, *numbers, strict=True
        ):
            mine = slice(stop, stop := stop + sum(number))
            own, *_, fresh, fringe, _ = number
            yield Columns(
                points[mine],
                weights[mine],
                own,
                sum(number[:4]),
                fresh,
                fringe,
                whole_row,
                pairs,
            )
