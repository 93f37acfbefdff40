"""Orderings of a sparse matrix's graph that keep its HSS ranks low."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from .._kernels.stacks import Array
from .._runtime.errors import check_rank
from .bisection import Split, bisect, by_sweeps, is_hopeless, least_cuts, sweep_order
from .graph import TRIAL_LEAF_SIZE, Graph

# No ordering is worth looking for below this rank.
LOW_RANK = 6
# Another ordering has to pay for permuting every vector, and save this share at least.
MARGIN = 0.7
# A vertex with more neighbours than a leaf has rows may be treated as a hub.
_LEAST_HUB_DEGREE = TRIAL_LEAF_SIZE
ADVICE = (
    "Its graph has no small separators in the ordering used, as for random graphs and "
    "large 3-D meshes, so not even solves or diagonals are within reach. Use "
    "scipy.sparse.linalg, or raise max_rank if time and memory allow."
)


def _with_hubs(graph: Graph) -> Iterator[Graph]:
    """Yield the graph with each set of vertices whose degrees stand out as hubs."""
    degrees = np.bincount(graph.rows, minlength=graph.n)
    threshold, count = max(4 * np.median(degrees), _LEAST_HUB_DEGREE), 0
    while (hubs := degrees > threshold).any():
        if count != (count := int(hubs.sum())):
            yield graph.with_hubs(hubs)
        threshold *= 8


def _is_a_full_band(graph: Graph) -> bool:
    """Tell whether a graph is so like a thick line that no cut can gain much."""
    ordinary = graph.ordinary_edges()
    width = np.abs(graph.rows[ordinary] - graph.columns[ordinary]).max(initial=0)
    count = np.count_nonzero(ordinary)
    return bool(max(width * graph.n, len(ordinary)) <= 2 * count)


class Search:
    """The choice of hubs and of an ordering. The costly part waits for `finish`.

    Attributes
    ----------
    graph : Graph
        In the best order so far.
    order : ndarray or None
    is_open : bool
        Whether bisections are still to be tried.
    """

    def __init__(self, graph: Graph, reorder: bool, max_rank: int) -> None:
        self._reorder, self._max_rank = reorder, max_rank
        self.graph, self.is_open = graph, False
        self.order: Array | None = None
        if graph.rank <= min(LOW_RANK, max_rank):
            return
        self._variants = variants = [graph, *_with_hubs(graph)]
        self.graph = min(variants, key=lambda g: g.cost)
        if not reorder or self.graph.rank <= min(LOW_RANK, max_rank):
            return
        self._whole = whole = sweep_order(graph.adjacency())
        sweeps = [whole] + [
            sweep_order(g.adjacency(g.ordinary_edges())) for g in variants[1:]
        ]
        for variant, order in zip(variants, sweeps, strict=True):
            self._consider(variant, order)
            self._consider(variant, None if order is whole else whole)
        if self.graph.rank > max_rank:
            self.is_open = not is_hopeless(variants, whole, max_rank)
        else:
            self.is_open = self.graph.rank > LOW_RANK and not _is_a_full_band(
                self.graph
            )

    def _consider(self, variant: Graph, order: Array | None) -> None:
        if order is not None:
            candidate = variant.permuted(order)
            will_do = self.order is None and self.graph.rank <= self._max_rank
            if candidate.cost < (MARGIN if will_do else 1.0) * self.graph.cost:
                self.graph, self.order = candidate, order

    def _refine(self, split: Split, slack: int) -> None:
        most = min(self._max_rank, slack * self.graph.rank)
        refined = bisect(split, self._variants, self._whole, most, self.graph)
        for variant in self._variants:
            self._consider(variant, refined)

    def finish(self) -> tuple[Graph, Array | None]:
        """Return the choice. Refuse a graph whose ranks all pass `max_rank`."""
        # A copy leaves this object as it is, for other threads and after an interrupt.
        found, max_rank = copy(self), self._max_rank
        if self.is_open:
            with least_cuts() as split:
                found._refine(split, 2)
            found._refine(by_sweeps, 1)
        # A search that was given up has shown no more than that the limit is passed.
        rank = found.graph.rank
        check_rank(min(rank, max_rank + 1) if self._reorder else rank, max_rank, ADVICE)
        return found.graph, found.order
