"""Piecewise polynomial interpolation, by the barycentric formula."""

import numpy as np
import scipy.sparse as sp

from .stacks import Array


def interpolator(nodes: Array, weights: Array, positions: Array) -> Array:
    """Return the matrix that maps values at `nodes` to those at `positions`."""
    terms = weights / (positions[:, None] - nodes + 1e-100)
    return terms / terms.sum(axis=1, keepdims=True)


def on_panels(nodes: Array, weights: Array, values: Array, places: Array) -> Array:
    """Interpolate `values`, of shape (panels, nodes, functions).

    Each of `places` is a row: the number of a panel, and a position among its nodes.
    """
    panels, size, functions = values.shape
    columns = size * places[:, :1].astype(int) + np.arange(size)
    entries = interpolator(nodes, weights, places[:, 1])
    parts = entries.reshape(-1), columns.reshape(-1), size * np.arange(len(places) + 1)
    return sp.csr_array(parts, (len(places), panels * size)) @ values.reshape(
        -1, functions
    )
