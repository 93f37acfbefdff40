"""The lengths over which a kernel changes, which make its points' units irrelevant."""

import numpy as np

from .._kernels.stacks import Array

# A neighbourhood starts with this many points, and grows by the second factor.
_NEIGHBOURS, _GROWTH = 32, 4
# A box that holds this many times more points than a neighbourhood is not local. Then
# the kernel is periodic or does not go by distance, and tells nothing.
_SCATTERED = 32
# Lengths that differ by less than this may do so by chance, and cost little rank.
_ALIKE = 3.0
# A value is rare if fewer points than this share it on average. Up to the second number
# of such points are fitted at every node.
_RARE, _MOST_LABELLED = 8, 512


def _reach(row: Array, offsets: Array, extents: Array) -> Array | None:
    """Return how far a point's nearest neighbours, by its row, lie along each axis."""
    offsets, row = offsets[row != 0], row[row != 0]
    if len(row) < 2:
        return None
    boxes = []
    # A kernel may fall with the distance, rise with it, or oscillate.
    for remoteness in -np.abs(row), -row.real, row.real:
        count = min(_NEIGHBOURS, len(row))
        while True:  # Other labels may come only after many points of the same one.
            box = offsets[np.argpartition(remoteness, count - 1)[:count]].max(axis=0)
            if box.all() or count == len(row):
                break
            count = min(_GROWTH * count, len(row))
        boxes.append((np.where(box > 0, box, extents), count))
    box, count = min(boxes, key=lambda found: np.log(found[0]).sum())
    return box if np.all(offsets <= box, axis=1).sum() <= _SCATTERED * count else None


def _sharing(points: Array, axis: int) -> Array:
    """Return the values on an axis that distinct points share, if few share each."""
    values, counts = np.unique(points[:, axis], return_counts=True)
    is_rare = len(values) > len(points) / _RARE
    return values[counts > 1] if is_rare else values[:0]


def rare_labels(coordinates: Array) -> Array:
    """Return the points that share a rare value, where a kernel may test for equality.

    Random rows would miss such entries. None are returned if there are too many to fit.
    """
    found = [np.zeros(0, int)]
    if coordinates.shape[1] > 1:
        points = np.unique(coordinates, axis=0)
        for axis, column in enumerate(coordinates.T):
            found.append(np.flatnonzero(np.isin(column, _sharing(points, axis))))
    return np.unique(np.concatenate([x for x in found if len(x) <= _MOST_LABELLED]))


def in_kernel_units(coordinates: Array, chosen: Array, rows: Array) -> Array:
    """Rescale points (n, d) so that the kernel changes alike along every axis.

    `rows` are the matrix's rows of some `chosen` points.
    """
    extents = np.ptp(coordinates, axis=0)
    if np.count_nonzero(extents) < 2:
        return coordinates
    x, extents = coordinates[:, extents > 0], extents[extents > 0]
    found = [
        box
        for k, row in zip(chosen, rows, strict=True)
        if (box := _reach(row, np.abs(x - x[k]), extents)) is not None
    ]
    if 2 * len(found) <= len(chosen):
        return coordinates
    lengths = np.median(found, axis=0)
    if lengths.max() <= _ALIKE * lengths.min():
        return coordinates
    # An axis that these rows ignore may hold labels, which only its own order finds.
    for axis in np.flatnonzero(lengths > extents / _ALIKE).tolist():
        if 2 * len(_sharing(np.unique(x, axis=0), axis)) > _MOST_LABELLED:
            return coordinates
    return (x - x.min(axis=0)) / lengths
