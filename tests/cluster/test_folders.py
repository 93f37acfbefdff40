"""The saved form of a DaskHSSMatrix."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given

from scipy_hss import DaskHSSMatrix
from scipy_hss._storage import folder
from tests.cluster.test_local import T, any_matrix, spread
from tests.helpers import assert_close, outcome, shuffled, toeplitz_band

DATA = Path(__file__).parents[1] / "storage" / "data"


@given(any_matrix())
def test_a_matrix_and_its_functions_come_back_whole(pair):
    A = pair[0]
    for B in A, outcome(A.expm if A.is_hermitian else A.inv) or A.H:
        with tempfile.TemporaryDirectory() as where:
            B.save(where)
            C = DaskHSSMatrix.load(where)
        assert (C.info, C.is_hermitian, C.dtype) == (B.info, B.is_hermitian, B.dtype)
        assert_close(C.compute(), B.compute(), 1e-15)
        assert_close(C @ np.eye(len(pair[1])), B.compute(), 1e-12)


def test_folders_of_version_1_open():
    a = toeplitz_band(100, -1, 3, -2)
    assert_close(DaskHSSMatrix.load(DATA / "folder1_band").compute(), a, 0)
    X = DaskHSSMatrix.load(DATA / "folder1_inverse")
    assert_close(
        X.compute(), la.inv(shuffled(a + a.T).toarray() + 1j * np.eye(100)), 1e-13
    )
    assert X.info.method == "elimination"


def flip(path):
    data = bytearray(path.read_bytes())
    data[data.index(b"D.npy") + 200] ^= 1
    path.write_bytes(data)


def newer(path):
    np.savez(path, **{**np.load(path), "version": 2})


DAMAGE = [
    ("manifest", Path.unlink, "cut off"),
    ("manifest", newer, "Upgrade"),
    ("manifest", flip, "damaged"),
    ("*/3", Path.unlink, "3.npz is missing"),
    ("*/3", flip, "3.npz.*damaged"),
    ("*/3", lambda path: path.write_bytes(path.read_bytes()[:999]), "truncated"),
    ("*/3", lambda path: shutil.copy(path.with_stem("2"), path), "another place"),
]


@pytest.mark.parametrize(("name", "harm", "message"), DAMAGE)
def test_damage_gives_a_clear_error(tmp_path, name, harm, message):
    spread(T).inv().save(tmp_path)
    harm(*tmp_path.glob(f"{name}.npz"))
    with pytest.raises(ValueError, match=message):
        DaskHSSMatrix.load(tmp_path)


@pytest.mark.parametrize("last", ["3.npz", "manifest.npz"])
def test_a_save_that_is_cut_off_spoils_no_earlier_one(tmp_path, monkeypatch, last):
    A, write = spread(T), folder.write_arrays
    (2 * A).save(tmp_path)
    A.save(tmp_path)
    assert len(list(tmp_path.iterdir())) == 2

    def failing(path, *arguments):
        if path.name == last:
            raise OSError("The disk is full.")
        write(path, *arguments)

    monkeypatch.setattr(folder, "write_arrays", failing)
    for where in tmp_path, tmp_path / "new":
        with pytest.raises(OSError, match="full"):
            (3 * A).save(where)
    assert_close(DaskHSSMatrix.load(tmp_path).compute(), T, 0)
    with pytest.raises(ValueError, match="cut off"):
        DaskHSSMatrix.load(tmp_path / "new")


def test_a_save_removes_the_shards_that_nothing_here_may_need(tmp_path):
    (killed := tmp_path / f"shards-{'0' * 32}").mkdir()
    (own := tmp_path / "shards-of-mine").mkdir()
    spread(T).save(tmp_path)
    assert own.exists() and not killed.exists()
    loaded = set(tmp_path.iterdir())
    (2 * DaskHSSMatrix.load(tmp_path)).save(tmp_path)
    assert loaded < set(tmp_path.iterdir())
    assert_close(DaskHSSMatrix.load(tmp_path).compute(), 2 * T, 0)
