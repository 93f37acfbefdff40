"""A k-d tree on the HSS tree's own nodes, and samples at every distance from them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._kernels.stacks import TINY, Array
from .._telescope.tree import Tree

# All faces together are sampled at up to twice this many points for each √n.
_FACE_POINTS = 4


def kd_order(coordinates: Array, tree: Tree) -> Array:
    """Order points (n, d) so that each node is split across its longest side."""
    n, dimension = coordinates.shape
    if dimension == 1:
        return np.argsort(coordinates[:, 0], kind="stable")
    order = np.arange(n)
    for level in range(len(tree.counts) - 1, 0, -1):
        low, high = _boxes(coordinates[order], tree.starts(level))
        node = tree.node_of(np.arange(n), level)
        axis = np.argmax(high - low, axis=1)[node]
        order = order[np.lexsort((coordinates[order, axis], node))]
    return order


def _boxes(coordinates: Array, starts: Array) -> list[Array]:
    return [f.reduceat(coordinates, starts[:-1]) for f in (np.minimum, np.maximum)]


def box_distance(low: Array, high: Array, other_low: Array, other_high: Array) -> Array:
    """Return the distance between boxes, whose coordinates run along the last axis."""
    apart = np.maximum(np.maximum(low - other_high, other_low - high), 0)
    return np.linalg.norm(apart, axis=-1)


class Strata(NamedTuple):
    """For each of some nodes, a partition of all other nodes on its level.

    Part k of node i holds the nodes first[i, k] to last[i, k], which may be none.
    The first `near` parts are the node's closest neighbours. The others grow in
    size with their distance from it.
    """

    first: Array
    last: Array
    near: int


class PointTree(Tree):
    """A tree with the bounding boxes of all nodes, for points in `kd_order`."""

    def __init__(self, coordinates: Array, tree: Tree) -> None:
        super().__init__(tree.leaf_sizes)
        dimension = coordinates.shape[1]
        self.coordinates = coordinates / max(np.abs(coordinates).max(), TINY)
        self._boxes = [
            _boxes(self.coordinates, self.starts(k)) for k in range(len(self.counts))
        ]
        # A node and its neighbours: both in 1-D, and the closest few in more.
        self._beam = 3 if dimension == 1 else 7 if dimension == 2 else 10

    def strata(self, level: int, nodes: Array) -> Strata:
        """Descend from the root, and split only the cells closest to each node."""
        count = self.counts[level]
        low, high = (corner[nodes, None] for corner in self._boxes[level])
        cells = np.zeros((len(nodes), 1), int)
        first, last = [], []
        for up in reversed(range(len(self._boxes) - 1 - level)):
            cells = np.hstack([child := self.first_descendants(cells), child + 1])
            box = [c.take(cells, axis=0, mode="clip") for c in self._boxes[level + up]]
            diameter = np.linalg.norm(box[1] - box[0], axis=-1)
            remoteness = box_distance(low, high, *box) / (diameter + TINY)
            remoteness[cells >= self.counts[level + up]] = np.inf
            remoteness[cells == self.ancestors(nodes[:, None], up)] = -1
            cells = np.take_along_axis(
                cells, np.argsort(remoteness, kind="stable"), axis=1
            )
            cells, far = cells[:, : self._beam], cells[:, self._beam :]
            first.append(self.first_descendants(far, up))
            last.append(self.first_descendants(far + 1, up))
        near = cells[:, 1:]
        ends = np.minimum(
            [np.hstack([near, *first]), np.hstack([near + 1, *last])], count
        )
        return Strata(ends[0], ends[1], near.shape[1])

    def neighbours(self, level: int, nodes: Array) -> Array:
        """Return the nodes that touch any of `nodes`."""
        found = [nodes - 1, nodes + 1]
        if self.coordinates.shape[1] > 1 and len(nodes):
            first, _, near = self.strata(level, nodes)
            found.append(first[:, :near].reshape(-1))
        candidates = np.unique(np.concatenate(found))
        return candidates[(candidates >= 0) & (candidates < self.counts[level])]

    def shells(self, level: int, node: int, radii: Array) -> Array:
        """Return the nodes that may lie at one of these distances from a node."""
        if not len(radii):
            return np.zeros(0, int)
        low, high = self._boxes[level]
        least = box_distance(low[node], high[node], low, high)
        most = np.linalg.norm(np.maximum(high - low[node], high[node] - low), axis=-1)
        return np.flatnonzero(
            ((least <= radii[:, None]) & (radii[:, None] <= most)).any(axis=0)
        )

    def distances(self, i: Array, j: Array) -> Array:
        """Return the distances between pairs of points."""
        return np.linalg.norm(self.coordinates[i] - self.coordinates[j], axis=-1)

    @cached_property
    def faces(self) -> Array:
        """The points closest to the faces of the bounding box.

        On a domain that wraps around they are close, for the kernel, to points that
        lie far from them, and they are too few for random samples to find.
        """
        n, dimension = self.coordinates.shape
        layer = min(n ** (1 - 1 / dimension), _FACE_POINTS * np.sqrt(n) / dimension)
        count = int(layer) + 3
        order = np.argsort(self.coordinates, axis=0, kind="stable")
        return np.unique(np.concatenate([order[:count], order[-count:]]))

    def facing_points(self, count: int, rng: np.random.Generator) -> list[Array]:
        """Return up to `count` points on either side of the most even high split.

        Half of them lie closest to the other side, and half are random.
        """
        sides = np.split(np.arange(self.n), [self.even_split()])
        chosen = []
        for side, other in (sides, sides[::-1]):
            mine, theirs = self.coordinates[side], self.coordinates[other]
            distance = box_distance(mine, mine, theirs.min(axis=0), theirs.max(axis=0))
            side = side[np.argsort(distance, kind="stable")]
            rest = rng.permutation(side[count // 2 :])
            chosen.append(np.concatenate([side[: count // 2], rest])[:count])
        return chosen
