"""Plain arrays to and from an ``.npz`` file, which is never left half written."""

import math
import os
import shutil
import uuid
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from .._kernels.stacks import Array
from .._runtime.limits import check_memory

File = str | os.PathLike[str] | IO[bytes]

# The highest ratio that deflate can compress by. A file that claims more is corrupt.
_MOST_DEFLATION = 1032

# What NumPy and zipfile raise for bytes that are not what they should be.
_DAMAGE: tuple[type[Exception], ...] = zipfile.BadZipFile, zlib.error, EOFError, OSError
_DAMAGE += RuntimeError, SyntaxError, TokenError, ValueError


def _with_extension(file: str | os.PathLike[str]) -> str:
    name = os.fspath(file)
    return name if name.endswith(".npz") else name + ".npz"


def _check_sizes(archive: zipfile.ZipFile) -> None:
    """Refuse an array whose header promises more than its entry holds."""
    for entry in archive.infolist():
        with archive.open(entry) as stream:
            first = npy.read_magic(stream)[0] == 1
            read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            shape, _, dtype = read(stream)
        nbytes = math.prod(shape) * dtype.itemsize
        if (
            nbytes > min(entry.file_size, _MOST_DEFLATION * entry.compress_size)
            and not dtype.hasobject
        ):
            raise ValueError(f"{entry.filename} is too short for its shape, {shape}.")
    check_memory(sum(entry.file_size for entry in archive.infolist()), "Its arrays", "")


def write_arrays(file: File, arrays: dict[str, Array], compressed: bool) -> None:
    """Write a file. One of that name is replaced only once the new one is whole."""
    write: Any = np.savez_compressed if compressed else np.savez
    if not isinstance(file, str | os.PathLike):
        write(file, **arrays)
        return
    target = Path(name := _with_extension(file)).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save {name}: there is no directory {target.parent}."
        )
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save {target}: it is a directory.")
    # Replacing a file needs no right to write to it, and root has every right.
    if target.exists() and not (
        os.access(target, os.W_OK) and target.stat().st_mode & 0o222
    ):
        raise PermissionError(
            f"Cannot save {target}: it is read-only. Change its mode or the name."
        )
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as stream:
            write(stream, **arrays)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read_arrays(file: File) -> dict[str, Array]:
    """Read a file, and unpickle nothing."""
    with ExitStack() as stack:
        if isinstance(file, str | os.PathLike):
            # The name that save_npz would have written comes first.
            path = Path(_with_extension(file))
            file = stack.enter_context(
                (path if path.is_file() else Path(file)).open("rb")
            )
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                assert archive.zip is not None
                _check_sizes(archive.zip)
                arrays = {name: np.asarray(archive[name]) for name in archive.files}
        except _DAMAGE as error:
            raise ValueError(
                f"The file is truncated, damaged, or not an .npz archive of plain "
                f"arrays: {error}"
            ) from error
    return arrays
