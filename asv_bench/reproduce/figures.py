"""The pictures of the manual. They are drawn only if `folder` is set."""

import scipy.sparse as sp

from scipy_hss import HSSMatrix

folder = None


def _axes(width, height):
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained").subplots()


def speed(table):
    """Plot the columns of the section `crossover`."""
    if folder is None:
        return
    ax = _axes(6.4, 3.8)
    labels = "scipy_hss", "eigh", "eigh_tridiagonal", "scipy.sparse.linalg.expm"
    for label, marker, seconds in zip(labels, "os^v", table.T[1:], strict=True):
        ax.loglog(table[:, 0], seconds, marker=marker, label=label)
    ax.set(xlabel="rows", ylabel="seconds", title="All of exp(A), for tridiagonal A")
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")
    ax.figure.savefig(folder / "speed.png", dpi=110)


def blocks():
    """Draw the ranks of an inverse square root."""
    ax, n = _axes(4.4, 3.6), 1024
    a = sp.diags_array([-1.0, 2.01, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    HSSMatrix(a, leaf_size=64).sqrtm_inv().plot_ranks(ax)
    ax.figure.savefig(folder / "blocks.png", dpi=110)
