"""The folder that holds a DaskHSSMatrix; see docs/sphinx/format.rst."""

import os
import re
import shutil
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._cluster.conversion import top_above
from .._cluster.shards import Joint, Shard, closed, width_of
from .._cluster.spread import Spread
from .._kernels.stacks import Array
from .._runtime.graphs import computed, each
from .._telescope.band import Band
from .._telescope.blocks import Blocks
from .._telescope.info import Info
from .._telescope.ordered import Ordered
from .archive import read_arrays, write_arrays
from .format import field, from_arrays, inconsistent, to_arrays, version_of

NAME, VERSION, MANIFEST = "scipy_hss.dask", 1, "manifest.npz"
_SHARED = "All workers and the caller must see the folder under the same path."
_SHARDS = "shards-[0-9a-f]{32}"
# Dask reads these again to replace what a worker loses, so this process keeps them.
_loaded: set[Path] = set()


def _paths(shards: Path, count: int) -> list[Path]:
    return [shards / f"{k}.npz" for k in range(count)]


def _name(path: Path) -> str:
    """Return what ties a shard to its save, and to its place there."""
    return f"{path.parent.name}/{path.name}"


def _write(shard: Shard, joint: Joint, path: Path) -> None:
    fields: dict[str, Any]
    if shard.leaf:
        fields = {"band": shard.body.entries, "upper": shard.body.upper}
    else:
        A = shard.tree(joint)
        fields = to_arrays(Ordered(closed(A)), Info())
        fields |= {"root_U": A.U[-1].block(0), "root_V": A.V[-1].block(0)}
    if not path.parent.is_dir():
        raise FileNotFoundError(f"A worker cannot see {path.parent}. {_SHARED}")
    fields |= {"name": _name(path), "leaf": shard.leaf}
    write_arrays(path, fields, False)


def _shard_of(arrays: Mapping[str, Array]) -> Shard:
    if leaf := int(field(arrays, "leaf", "i", ())):
        entries = field(arrays, "band", "fc", (None, None))
        band = Band(entries, int(field(arrays, "upper", "i", ())))
        if not 0 <= band.upper < len(entries) or leaf < 2 * width_of(band):
            inconsistent("'upper' or 'leaf' does not fit 'band'")
        return Shard.of(band, leaf)
    A = from_arrays(arrays)[0].core
    u = field(arrays, "root_U", "fc", (A.D[-1].total(0), None))
    v = field(arrays, "root_V", "fc", u.shape)
    U, V = (*A.U[:-1], Blocks([u[None]])), (*A.V[:-1], Blocks([v[None]]))
    is_shared = A.V is A.U and np.array_equal(u, v)
    return Shard.of(replace(A, U=U, V=U if is_shared else V, hermitian=False))


def _read(path: Path) -> Shard:
    if not path.is_file():
        raise ValueError(
            f"The shard {path} is missing. {_SHARED} A later save to that folder "
            "removes the shards of the one before."
        )
    try:
        if str((arrays := read_arrays(path)).get("name")) != _name(path):
            inconsistent("it belongs to another save, or to another place in this one")
        return _shard_of(arrays)
    except ValueError as error:
        raise ValueError(f"Cannot load the shard {path}. {error}") from error


def _manifest(folder: Path) -> tuple[dict[str, Array], Path]:
    """Return the manifest, and the folder of its shards."""
    if not folder.is_dir():
        raise FileNotFoundError(f"There is no folder {folder}.")
    if not (folder / MANIFEST).is_file():
        raise ValueError(
            f"{folder} has no {MANIFEST}: it holds no saved matrix, or the save was "
            "cut off. Save the matrix again."
        )
    try:
        arrays = read_arrays(folder / MANIFEST)
    except ValueError as error:
        raise ValueError(f"Cannot load {folder / MANIFEST}. {error}") from error
    version_of(arrays, NAME, VERSION, "DaskHSSMatrix.save")
    if not re.fullmatch(_SHARDS, name := str(arrays.get("shards"))):
        inconsistent("'shards' is not the name of a folder of shards")
    return arrays, folder / name


def save(
    where: str | os.PathLike[str], A: Spread, order: Array | None, info: Info
) -> None:
    """Write new shards beside those of an earlier save, then switch the manifest."""
    folder = Path(where).resolve()
    (shards := folder / f"shards-{uuid.uuid4().hex}").mkdir(parents=True)
    start = shards.stat().st_mtime
    top = A.top if A.top.band else top_above(A.top.levels, A.hermitian)
    top = replace(top, hermitian=A.hermitian, accuracy=A.accuracy)
    fields = {f"top_{k}": x for k, x in to_arrays(Ordered(top), info).items()}
    own = {"format": NAME, "version": VERSION, "shards": shards.name, "rows": A.sizes}
    fields |= {name: np.asarray(x) for name, x in own.items()}
    fields["order"] = np.zeros(0, int) if order is None else order
    try:
        paths = _paths(shards, len(A.labels))
        computed(A.map("save", _write, A.joints, paths), label="save")
        if not all(path.is_file() for path in paths):
            raise FileNotFoundError(f"Shards are missing from {shards}. {_SHARED}")
    except BaseException:
        shutil.rmtree(shards, ignore_errors=True)
        raise
    write_arrays(folder / MANIFEST, fields, False)
    for old in set(folder.iterdir()) - _loaded - {shards}:
        with suppress(OSError):  # A newer one is that of a save that is still running.
            if re.fullmatch(_SHARDS, old.name) and old.stat().st_mtime <= start:
                shutil.rmtree(old)


def load(where: str | os.PathLike[str]) -> tuple[Ordered, Info]:
    """Have the workers read and check all shards."""
    arrays, shards = _manifest(Path(where).resolve())
    own = {name[4:]: x for name, x in arrays.items() if name.startswith("top_")}
    top, info = from_arrays(own, least=0)
    rows = field(arrays, "rows", "i", (len(top.core.D[0]),)).tolist()
    order = field(arrays, "order", "i", (0,), (sum(rows),))
    if not np.array_equal(np.sort(order), np.arange(len(order))):
        inconsistent("'order' is not a permutation")
    _loaded.add(shards)
    pieces = each("load", _read, _paths(shards, len(rows)))
    A = Spread.kept(pieces, replace(top.core, hermitian=False), top.hermitian, "load")
    if A.sizes != rows:
        inconsistent("'rows' does not fit the shards")
    A = replace(A, accuracy=top.core.accuracy)
    return A.ordered(order if len(order) else None), info
