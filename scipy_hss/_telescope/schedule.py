"""How a pass over the tree is cut into tasks."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from .._runtime import tuning
from .blocks import Blocks
from .telescope import Telescope
from .tree import Tree

# The nodes of a task, by level.
Spans: TypeAlias = dict[int, slice]


class Stage(NamedTuple):
    """Levels that are cut into tasks together. Each task holds whole subtrees."""

    levels: range
    width: int  # A task's number of nodes on the lowest level,
    total: int  # which has this many in all.

    def tasks(self) -> Iterator[Spans]:
        """Yield the nodes of each task."""
        for start in range(0, self.total, self.width):
            nodes = slice(start, start + self.width)
            yield {level: Tree.span(nodes, up) for up, level in enumerate(self.levels)}


def stages(
    A: Telescope,
    low_memory: bool = False,
    terms: int = 0,
    most_roots: int = tuning.TASK_ROOTS,
) -> Iterator[Stage]:
    """Cut the tree into tasks. The workers have no say, so the result is the same.

    A sweep has some `terms`. It does more work on a node than other passes do, and
    its blocks grow with them on the way up.
    """
    first, most_entries = 0, tuning.MOST_TASK_ENTRIES // (4 if low_memory else 1)
    cost = tuning.SWEEP_COST if terms else 1
    light = A.rank < (tuning.LIGHT_SWEEP_RANK if terms else tuning.LIGHT_RANK)
    grown = min(tuning.TYPICAL_SIZE + terms, tuning.LARGE_NODE) if terms else 1
    while first < len(A.D):
        count = len(A.D[first])
        own = A.D[first].nbytes // (8 * count)
        entries = max(own, grown**2 if first else 1)
        work = int(count * entries**1.5)
        tasks = max(
            -(-count * entries // most_entries), min(work // tuning.TASK_WORK, 8), 2
        )
        # One task may take all the rest. At the leaves, count in the growth to come.
        if first:
            alone = light and work * cost < 2 * tuning.LEAST_TASK_WORK
        else:
            alone = count * max(own, grown**2) ** 1.5 < 2 * tuning.LEAST_TASK_WORK
        if count == 1 or (alone and tasks == 2):
            yield Stage(range(first, len(A.D)), count, count)
            return
        width = -(-count // (tasks + tasks % 2))
        # A task ends on several nodes if that evens out the tasks' widths, or if
        # their sparse top levels are best done together.
        if tasks > 8 or width >= 4 * most_roots:
            roots = most_roots
        else:
            few = width.bit_count() > 1 or (light and not terms)
            roots = tuning.FEW_ROOTS if few else 1
        height = max((width // roots).bit_length(), 1)
        unit = Tree.first_descendants(1, height - 1)
        yield Stage(range(first, first + height), -(-width // unit) * unit, count)
        first += height


def lowest_stage(A: Telescope) -> Stage:
    """Return the subtrees that are worth tasks; only the leaves, if there are none."""
    stage = next(stages(A, most_roots=tuning.PRODUCT_ROOTS))
    return stage if stage.width < stage.total else stage._replace(levels=range(1))


def regroup(
    stream: Iterable[tuple[Blocks, ...]], size: int
) -> Iterator[tuple[Blocks, ...]]:
    """Cut a stream of nodes anew, into groups of `size`."""
    held: tuple[Blocks, ...] = ()
    for group in stream:
        pairs = zip(held, group, strict=False)
        held = tuple(map(Blocks.join, pairs)) or group
        while len(held[0]) >= size:
            yield tuple(part[:size] for part in held)
            held = tuple(part[size:] for part in held)
    if held and len(held[0]):
        yield held
