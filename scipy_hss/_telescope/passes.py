"""The pass up the tree and the pass down, each with subtrees as independent tasks.

Going up, a *rule* reduces each node's block to a smaller one, and two siblings' reduced
blocks with their coupling make the block of their parent. That is the shape of the
paper's Algorithm 4, and of the factorization. Going down, each node changes its
children.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._kernels import dispatch, stacks
from .._kernels.stacks import Array
from .._kernels.step import Step, assemble
from .._runtime import tuning
from .._runtime.blas import blas_for
from .._runtime.progress import progress_bar
from .._runtime.workers import checkpoint, has_executor, task_map, thread_map
from .blocks import Blocks, blockwise, chunks, map_chunks, to_children
from .schedule import Spans, Stage, regroup, stages
from .telescope import Level, Telescope
from .tree import Tree

# A rule takes stacks (D, U, V), followed by S if couplings were asked for.
Rule: TypeAlias = Callable[..., Iterable[Step]]
# The `reduced` and `embedding` of some nodes.
_State: TypeAlias = tuple[Blocks, ...]
_AT_ROOT = Blocks([np.zeros((1, 0, 0))])


@dataclass
class Results:
    """The steps of one level, combined. The last level has what its root hands up."""

    runs: list[tuple[Array, ...]] = field(default_factory=list)
    total: Any = 0.0
    peak: Any = 0.0
    state: _State = ()

    def add(
        self, runs: list[tuple[Array, ...]], total: Array | float, peak: Array | float
    ) -> None:
        """Append the results of the next nodes."""
        self.runs += filter(None, runs)
        self.total = self.total + total
        self.peak = np.maximum(self.peak, peak)

    def kept(self) -> list[Blocks]:
        """Return one matrix for each position in `Step.kept`."""
        columns = zip(*self.runs, strict=True)
        return [Blocks.gather(column, tuning.SMALL_STACK) for column in columns]


# It may change the results of a task on the lowest levels, before they are collected.
Finish: TypeAlias = Callable[[list[Results]], None]


class _Subtrees(NamedTuple):
    """A task: some levels of neighbouring subtrees, and nothing else of A."""

    D: list[Blocks]
    U: list[Blocks]
    V: list[Blocks] | None
    top_coupling: Blocks | None
    children: _State | None


def _climb_subtrees(
    rule: Rule, shift: complex, finish: Finish | None, task: _Subtrees
) -> tuple[list[Results], _State, int]:
    state, levels = task.children, []
    size = state[0].total(0) if state and len(task.D[0]) == 1 else 0
    with blas_for(size):
        weighted = task.top_coupling is not None
        S = couplings(task.D, task.U, task.top_coupling) if weighted else []
        for index, D in enumerate(task.D):
            operands = [D, task.U[index], *([task.V[index]] if task.V else [])]
            operands = [part.paired() for part in state or ()] + operands
            level, reduced, embeddings = Results(), [], []
            for piece in chunks(
                *operands, *S[index : index + 1], entries=tuning.STEP_ENTRIES
            ):
                checkpoint()
                node, weights = piece[: len(operands)], piece[len(operands) :]
                block, *bases = node if state is None else assemble(*node)
                if shift and state is None:
                    block = stacks.add_diagonal(block, -shift)
                for step in rule(block, bases[0], bases[-1], *weights):
                    reduced.append(step.reduced)
                    embeddings.append(step.embedding)
                    level.add([step.kept], step.total, step.peak)
            state = Blocks.gather(reduced), Blocks.gather(embeddings)
            levels.append(level)
        if finish and task.children is None:
            finish(levels)
    assert state is not None
    return levels, state, sum(map(len, task.D))


def climb(
    A: Telescope,
    rule: Rule,
    *,
    shift: complex = 0.0,
    weighted: bool = False,
    coupling: Blocks | None = None,
    low_memory: bool = False,
    terms: int = 0,
    finish: Finish | None = None,
    label: str | None = None,
) -> list[Results]:
    """Apply a pure and picklable rule to A − shift·I, children before parents.

    If `weighted`, the rule also takes the nodes' `couplings`. A may be a subtree, whose
    root has bases and a `coupling`. Stages are chained lazily, so memory beyond what
    the rule keeps does not grow with n. For `terms`, see `stages`.
    """
    plan, levels = list(stages(A, low_memory, terms)), [Results() for _ in A.D]
    lowest = plan[0].levels[-1]
    S = couplings(A.D[lowest:], A.U[lowest:], coupling) if weighted else []

    def tasks(stage: Stage, below: Iterator[_State] | None) -> Iterator[_Subtrees]:
        groups = below and regroup(below, Tree.first_descendants(stage.width))
        top = stage.levels[-1]
        for spans in stage.tasks():
            D, U, V = map(list, zip(*A.part(spans), strict=True))
            own = S[top - lowest][spans[top]] if weighted else None
            children = next(groups) if groups else None
            yield _Subtrees(D, U, None if A.V is A.U else V, own, children)
        if groups:
            next(groups, None)  # Lets the stage below finish and free BLAS.

    def outcomes(stage: Stage, below: Iterator[_State] | None) -> Generator[_State]:
        run, todo = partial(_climb_subtrees, rule, shift, finish), tasks(stage, below)
        single = stage.width >= stage.total and not has_executor()
        results = (run(task) for task in list(todo)) if single else task_map(run, todo)
        with closing(results):  # type: ignore[type-var]
            for parts, state, nodes in results:
                for index, part in zip(stage.levels, parts, strict=True):
                    runs = [_read_only(r) if has_executor() else r for r in part.runs]
                    levels[index].add(runs, part.total, part.peak)
                advance(nodes)
                yield state

    with progress_bar(label, A.nodes) as advance, ExitStack() as stack:
        stream = None
        for stage in plan:
            stream = stack.enter_context(closing(outcomes(stage, stream)))
        (levels[-1].state,) = list(stream or ())
    return levels


def _read_only(run: tuple[Array, ...]) -> tuple[Array, ...]:
    """Guard results that an executor may share. A later pass then copies them."""
    return tuple(np.broadcast_to(stack, stack.shape) for stack in run)


def descend(
    A: Telescope, rule: Callable[[Blocks, Blocks, Blocks, Blocks], None]
) -> None:
    """Apply a rule to every node with children, parents first.

    The rule takes the parents' D, then their children's D, U and V. It works in place.
    """

    def run(spans: Spans) -> None:
        for level, span in reversed(spans.items()):
            if level:
                below = (x[level - 1][Tree.span(span, -1)] for x in (A.D, A.U, A.V))
                rule(A.D[level][span], *below)

    for stage in reversed(list(stages(A))):
        list((thread_map if stage.width < stage.total else map)(run, stage.tasks()))


def _move_blocks_down(parents: Blocks, D: Blocks, U: Blocks, V: Blocks) -> None:
    def absorb(D: Array, U: Array, block: Array, V: Array) -> None:
        D += U @ block @ stacks.adjoint(V)

    def extract(split: int, D: Array) -> tuple[Array, Array]:
        first, second = D[:, :split, :split].copy(), D[:, split:, split:].copy()
        D[:, :split, :split] = D[:, split:, split:] = 0
        return first, second

    if not dispatch.move_down(parents.stacks, D.stacks, U.stacks, V.stacks):
        map_chunks(absorb, D, U, to_children(extract, U, parents), V)


def _writable(D: Blocks, dtype: np.dtype) -> Blocks:
    if all(stack.dtype == dtype and stack.flags.writeable for stack in D.stacks):
        return D
    return D.each(lambda stack: np.require(stack, dtype, "W"))


def standardize(A: Telescope) -> Telescope:
    """Bring a decomposition to standard form. This overwrites its D.

    Each diagonal block of a node's D moves into the child that it belongs to:
    Algorithms 2 and 3 of the paper, in one pass.
    """
    A = replace(A, D=tuple(_writable(D, A.dtype) for D in A.D))
    descend(A, _move_blocks_down)
    return A


def hand_down(levels: list[Level], dtype: np.dtype) -> list[Level]:
    """Standardize some subtrees of a decomposition of this type, within one task."""
    levels = [(_writable(D, dtype), U, V) for D, U, V in levels]
    for above, below in pairwise(reversed(levels)):
        _move_blocks_down(above[0], *below)
    return levels


def couplings(
    D: Sequence[Blocks], U: Sequence[Blocks], top: Blocks | None = None
) -> list[Blocks]:
    """Return for every node a square S whose U S has its block row's Gram matrix.

    The block row is what lies left and right of the node's diagonal block, so S
    says how strongly each direction of the basis couples to the rest of A.

    Parameters
    ----------
    D, U : sequence of Blocks
        Consecutive levels of a standard decomposition.
    top : Blocks, optional
        S on the last of these levels, unless that is the root.
    """

    def rows(split: int, D: Array, U: Array, S: Array) -> tuple[Array, Array]:
        outside = U @ S
        return (
            stacks.side_by_side(D[:, :split, split:], outside[:, :split]),
            stacks.side_by_side(D[:, split:, :split], outside[:, split:]),
        )

    def square(row: Array) -> Array:
        count, rank, width = row.shape
        if width <= rank:
            return stacks.side_by_side(row, np.zeros((count, rank, rank - width)))
        return stacks.adjoint(dispatch.triangular_factor(stacks.adjoint(row)))

    S = [_AT_ROOT if top is None else top]
    for level in range(len(D) - 1, 0, -1):
        block_rows = to_children(rows, U[level - 1], D[level], U[level], S[-1])
        S.append(blockwise(square, block_rows))
    return S[::-1]
