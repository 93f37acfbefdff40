"""Reproduce the paper's tables and the figures of the manual."""

import argparse
from pathlib import Path

import scipy_hss

from . import cluster, figures, graphs, paper, peers, scale, toolbox

SECTIONS = {
    "tables": paper.tables,
    "scale": scale.at_scale,
    "band": scale.narrow_band,
    "million": scale.million_rows_error,
    "flat": scale.flat_cost,
    "families": scale.families,
    "trace": scale.long_trace,
    "drift": toolbox.with_drift,
    "toolbox": toolbox.growth,
    "compress": toolbox.compression,
    "large": toolbox.at_full_size,
    "dimensions": scale.dimensions,
    "fit": graphs.fit,
    "meshes": graphs.meshes,
    "grid": graphs.large_grid,
    "crossover": peers.crossover,
    "small": peers.small_bands,
    "dense": peers.beside_dense,
    "roads": peers.roads,
    "kernels": peers.kernels,
    "dask": cluster.beside_memory,
    "dask-errors": cluster.errors,
    "dask-spilling": cluster.spilling,
    "dask-trace": cluster.long_trace,
    "dask-executor": cluster.executor,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        "python -m asv_bench.reproduce", description=__doc__
    )
    parser.add_argument("sections", nargs="*", help=f"default: {' '.join(SECTIONS)}")
    parser.add_argument("--figures", type=Path, help="a folder for the pictures")
    arguments = parser.parse_args()
    names, figures.folder = arguments.sections or list(SECTIONS), arguments.figures
    if unknown := set(names) - set(SECTIONS):
        parser.error(
            f"unknown sections {sorted(unknown)}; choose from {list(SECTIONS)}"
        )
    if figures.folder:
        figures.blocks()
    scipy_hss.show_config()
    for name in names:
        print(f"\n== {name}: {SECTIONS[name].__doc__}")
        SECTIONS[name]()
