"""Orderings of a sparse matrix's graph that keep its HSS ranks low."""

from collections.abc import Iterator

import numpy as np

from .._kernels.stacks import Array
from .._runtime.errors import check_rank
from .bisection import bisect, by_metis, by_sweeps, is_hopeless, sweep_order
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


def arrange(graph: Graph, reorder: bool, max_rank: int) -> tuple[Graph, Array | None]:
    """Choose hubs and an ordering. Refuse a graph whose ranks all pass `max_rank`."""
    if graph.rank <= min(LOW_RANK, max_rank):
        return graph, None
    variants = [graph, *_with_hubs(graph)]
    best: tuple[Graph, Array | None] = min(variants, key=lambda g: g.cost), None

    def consider(variant: Graph, order: Array | None) -> None:
        nonlocal best
        if order is not None:
            candidate = variant.permuted(order)
            margin = MARGIN if best[1] is None and best[0].rank <= max_rank else 1.0
            if candidate.cost < margin * best[0].cost:
                best = candidate, order

    if reorder and best[0].rank > min(LOW_RANK, max_rank):
        whole = sweep_order(graph.adjacency())
        sweeps = [whole] + [
            sweep_order(g.adjacency(g.ordinary_edges())) for g in variants[1:]
        ]
        for variant, order in zip(variants, sweeps, strict=True):
            consider(variant, order)
            consider(variant, None if order is whole else whole)
        if best[0].rank > max_rank:
            search = not is_hopeless(variants, whole, max_rank)
        else:
            search = best[0].rank > LOW_RANK and not _is_a_full_band(best[0])
        for split, slack in [(by_metis, 2), (by_sweeps, 1)] if search else []:
            refined = bisect(
                split, variants, whole, min(max_rank, slack * best[0].rank), best[0]
            )
            for variant in variants:
                consider(variant, refined)
    # A search that was given up has shown no more than that the limit is passed.
    check_rank(
        min(best[0].rank, max_rank + 1) if reorder else best[0].rank, max_rank, ADVICE
    )
    return best
