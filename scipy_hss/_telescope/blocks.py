"""Block-diagonal matrices: all the bookkeeping of stacked blocks."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from .._kernels import stacks
from .._kernels.stacks import Array
from .._runtime import tuning
from .._runtime.workers import thread_map
from .tree import Tree


class Blocks:
    """A block-diagonal matrix with one block for each node of a level of the tree.

    Consecutive blocks of equal shape form a stack, so that one NumPy call serves
    them all. Blocks may be empty.
    """

    __slots__ = ("_shapes", "nbytes", "stacks", "starts")

    def __init__(self, parts: Iterable[Array]) -> None:
        self._describe(parts)
        self.stacks = self._shapes

    def _describe(self, parts: Iterable[Array]) -> None:
        """Note all that does not depend on the entries."""
        self._shapes = [part for part in parts if len(part)]
        self.starts, self.nbytes = [0], 0
        for stack in self._shapes:
            self.starts.append(self.starts[-1] + len(stack))
            self.nbytes += stack.nbytes

    @classmethod
    def gather(
        cls, parts: Iterable[Array], small: int = tuning.CHUNK_ENTRIES // 4
    ) -> Blocks:
        """Build from stacks, and join neighbours of one shape with few entries."""
        parts = list(parts)
        if len(parts) == 1:
            return cls(parts)
        joined: list[Array] = []
        for (_, is_small), group in groupby(
            parts, key=lambda a: (a.shape[1:], a.size < small)
        ):
            run = list(group)
            joined += [np.concatenate(run)] if is_small and len(run) > 1 else run
        return cls(joined)

    @classmethod
    def join(cls, parts: Iterable[Blocks]) -> Blocks:
        """Build from the blocks of consecutive runs of nodes."""
        return cls.gather(stack for part in parts for stack in part.stacks)

    @classmethod
    def from_flat(cls, entries: Array, rows: Array, columns: Array) -> Blocks:
        """View `entries` as row-major blocks of the given shapes, in sequence."""
        ends = np.concatenate([[0], np.cumsum(rows * columns)])
        return cls(
            entries[ends[run.start] : ends[run.stop]].reshape(
                run.stop - run.start, rows[run.start], columns[run.start]
            )
            for run in stacks.constant_runs(rows, columns)
        )

    @classmethod
    def from_entries(
        cls, rows: Array, columns: Array, node: Array, i: Array, j: Array, values: Array
    ) -> Blocks:
        """Return blocks of the given shapes, with `values` at (i, j) of each `node`."""
        starts = np.concatenate([[0], np.cumsum(rows * columns)])
        flat = np.zeros(starts[-1], values.dtype)
        flat[starts[node] + i * columns[node] + j] = values
        return cls.from_flat(flat, rows, columns)

    def __len__(self) -> int:
        return self.starts[-1]

    def __iter__(self) -> Iterator[Array]:
        return (block for stack in self.stacks for block in stack)

    def __getitem__(self, nodes: slice) -> Blocks:
        if len(self.stacks) == 1:
            return Blocks([self.stacks[0][nodes]])
        start, stop, _ = nodes.indices(len(self))
        parts = []
        index = bisect_right(self.starts, start) - 1
        while index < len(self.stacks) and (first := self.starts[index]) < stop:
            parts.append(self.stacks[index][max(start - first, 0) : stop - first])
            index += 1
        return Blocks(parts)

    def block(self, node: int) -> Array:
        """Return the block of one node."""
        index = bisect_right(self.starts, node) - 1
        return self.stacks[index][node - self.starts[index]]

    def by_stack(self, nodes: Array) -> Iterator[tuple[Array, slice, Array]]:
        """Yield each stack, its share of some sorted nodes, and their places in it."""
        ends = np.searchsorted(nodes, self.starts)
        for index in np.flatnonzero(np.diff(ends)).tolist():
            mine = slice(ends[index], ends[index + 1])
            yield self.stacks[index], mine, nodes[mine] - self.starts[index]

    def take(self, nodes: Array) -> Array:
        """Return the blocks of `nodes`, padded with zeros to the largest shape."""
        out = np.zeros((len(nodes), *self.largest_shape), self.dtype)
        order = np.argsort(nodes, kind="stable")
        for stack, mine, own in self.by_stack(nodes[order]):
            out[order[mine], : stack.shape[1], : stack.shape[2]] = stack[own]
        return out

    def sizes(self, axis: int, nodes: Array | None = None) -> Array:
        """Return the rows (axis 0) or columns (axis 1) of all blocks, or of `nodes`."""
        sizes = np.array([stack.shape[1 + axis] for stack in self._shapes])
        if nodes is None:
            return np.repeat(sizes, np.diff(self.starts))
        return sizes[np.searchsorted(self.starts, nodes, side="right") - 1]

    def offsets(self, nodes: Array) -> Array:
        """Return where these bases' columns begin among their parents' coordinates."""
        return Tree.offsets(
            nodes, self.sizes(1, np.minimum(nodes, Tree.siblings(nodes)))
        )

    def total(self, axis: int) -> int:
        """Return the whole matrix's number of rows (axis 0) or columns (axis 1)."""
        return sum(len(stack) * stack.shape[1 + axis] for stack in self._shapes)

    @property
    def largest_shape(self) -> tuple[int, int]:
        """The most rows, and the most columns, of any block."""
        return max(s.shape[1] for s in self._shapes), max(
            s.shape[2] for s in self._shapes
        )

    @property
    def dtype(self) -> np.dtype:
        """The type that holds all entries."""
        return np.result_type(*{stack.dtype for stack in self._shapes})

    def flat(self) -> Array:
        """Return all entries in one vector; the inverse of `from_flat`."""
        return np.concatenate([stack.reshape(-1) for stack in self.stacks])

    def each(self, function: Callable[[Array], Array]) -> Blocks:
        """Apply a cheap function to every stack."""
        return Blocks(map(function, self.stacks))

    def diagonals(self) -> list[Array]:
        """Return the main diagonal in consecutive pieces, of any shapes."""
        return [stacks.diagonals(stack) for stack in self.stacks]

    def with_diagonal_added(self, d: Array) -> Blocks:
        """Return the sum with diag(d)."""
        parts = self.rows_of(d[:, None])
        return blockwise(lambda D, d: stacks.add_diagonal(D, d[:, :, 0]), self, parts)

    def is_real(self) -> bool:
        """Tell whether all imaginary parts are zero."""
        return self.dtype == float or not any(a.imag.any() for a in self.stacks)

    def real(self) -> Blocks:
        """Return the real parts."""
        return self.each(lambda stack: np.ascontiguousarray(stack.real))

    def conj(self) -> Blocks:
        """Return the complex conjugates."""
        return self.each(lambda stack: stack.conj())

    def hermitian_part(self) -> Blocks:
        """Return the mean with the adjoint."""
        return self.each(stacks.hermitian_part)

    def times(self, factor: complex) -> Blocks:
        """Return a multiple."""
        return self.each(lambda stack: factor * stack)

    @property
    def H(self) -> Blocks:
        """The adjoint."""
        return self.each(stacks.adjoint)

    def __matmul__(self, other: Blocks) -> Blocks:
        return blockwise(np.matmul, self, other)

    def __add__(self, other: Blocks) -> Blocks:
        return blockwise(np.add, self, other)

    def __sub__(self, other: Blocks) -> Blocks:
        return blockwise(np.subtract, self, other)

    def siblings(self) -> tuple[Blocks, Blocks]:
        """Return each parent's first and second child; a missing one is empty."""
        runs = list(zip(self.stacks, self.starts, strict=False))
        missing = np.zeros((len(self) % 2, 0, 0))
        return (
            Blocks(stack[start % 2 :: 2] for stack, start in runs),
            Blocks([*(stack[1 - start % 2 :: 2] for stack, start in runs), missing]),
        )

    def paired(self) -> Blocks:
        """Return the same matrix with one block for each parent."""
        if len(self.stacks) == 1 and len(self) % 2 == 0:
            return Blocks(
                [stacks.block_diag(self.stacks[0][::2], self.stacks[0][1::2])]
            )
        return blockwise(stacks.block_diag, *self.siblings())

    def paired_times(self, other: Blocks) -> Blocks:
        """Return ``self.paired() @ other``, without multiplying by its zero blocks."""
        return blockwise(stacks.multiply_pair, *self.siblings(), other)

    def rows_of(self, x: Array) -> Blocks:
        """View a tall array as blocks, cut like this matrix's rows."""
        parts, start = [], 0
        for count, size, _ in (stack.shape for stack in self._shapes):
            rows = x[start : start + count * size]
            parts.append(rows.reshape(count, size, x.shape[1]))
            start += count * size
        return Blocks(parts)

    def tall(self) -> Array:
        """Put blocks of equal width on top of each other; undoes `rows_of`."""
        return np.concatenate(
            [s.reshape(len(s) * s.shape[1], s.shape[2]) for s in self.stacks]
        )


def chunks(
    *operands: Blocks, entries: int = tuning.CHUNK_ENTRIES
) -> list[tuple[Array, ...]]:
    """Cut several matrices on one level into aligned stacks of bounded size."""
    if all(len(x.stacks) == 1 and x.nbytes <= 8 * entries for x in operands):
        return [tuple(operand.stacks[0] for operand in operands)]
    cuts = sorted({start for operand in operands for start in operand.starts})
    out = []
    for start, stop in zip(cuts, cuts[1:], strict=False):
        views = []
        for operand in operands:
            index = bisect_right(operand.starts, start) - 1
            first = operand.starts[index]
            views.append(operand.stacks[index][start - first : stop - first])
        size = max(view.shape[1] * view.shape[2] for view in views)
        step = stacks.chunk_length(entries, size)
        if stop - start <= step:
            out.append(tuple(views))
        else:
            out += [
                tuple(view[first : first + step] for view in views)
                for first in range(0, stop - start, step)
            ]
    return out


def map_chunks(function: Callable, *operands: Blocks) -> list:
    """Call `function` on aligned stacks, in threads if there is enough work."""
    pieces = chunks(*operands)
    if len(pieces) > 1 and sum(a.nbytes for a in operands) > 8 * tuning.CHUNK_ENTRIES:
        # Small pieces go to a thread together.
        ends = np.cumsum([max(stack.size for stack in piece) for piece in pieces])
        runs = stacks.constant_runs(ends // tuning.CHUNK_ENTRIES)
        parts = thread_map(lambda run: [function(*p) for p in pieces[run]], runs)
        return [result for part in parts for result in part]
    return [function(*piece) for piece in pieces]


def blockwise(function: Callable[..., Array], *operands: Blocks) -> Blocks:
    """Apply a function that maps stacks to one stack."""
    return Blocks.gather(map_chunks(function, *operands))


def blockwise_runs(
    function: Callable[..., Iterable[Sequence[Array]]], *operands: Blocks
) -> list[Blocks]:
    """Apply a generator that yields a tuple of stacks for each run of its nodes.

    This serves functions with several results, or whose results' shapes vary.
    """
    results = map_chunks(lambda *piece: list(function(*piece)), *operands)
    runs = [run for result in results for run in result]
    return [Blocks.gather(column) for column in zip(*runs, strict=True)]


def to_children(
    function: Callable[..., tuple[Array, Array]], children: Blocks, *parents: Blocks
) -> Blocks:
    """Derive one block for each child from the blocks of its parent.

    `function` gets the number of columns of the first child's block, then the
    parents' stacks, and returns the stacks for the first and the second children.
    """

    def interleave(first: Array, _: Array, *stacked: Array) -> list[Array]:
        a, b = function(first.shape[2], *stacked)
        if a.shape == b.shape:
            both = np.empty((2 * len(a), *a.shape[1:]), np.result_type(a, b))
            both[::2], both[1::2] = a, b
            return [both]
        return [half[i : i + 1] for i in range(len(a)) for half in (a, b)]

    if len(children.stacks) == 1 and len(children) % 2 == 0:
        first = children.stacks[0]
        parts = map_chunks(partial(interleave, first, first), *parents)
        return Blocks.gather(stack for part in parts for stack in part)
    shapes = children.each(lambda stack: stack[:, :0])
    parts = map_chunks(interleave, *shapes.siblings(), *parents)
    return Blocks.gather(stack for part in parts for stack in part)[: len(children)]
