import copy
import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given

from asv_bench.benchmarks.problems import delaunay_laplacian, grid, second_difference
from scipy_hss import HSSMatrix, load_npz, save_npz
from tests.helpers import ROUNDING, assert_close, matrices, waiting

DATA = Path(__file__).parent / "data"


def saved(A):
    file = io.BytesIO()
    save_npz(file, A)
    return file.getvalue()


@given(matrices())
def test_every_copy_is_the_same_matrix(pair):
    A, _ = pair
    for M in [A, A.expm(), A.expm(1j)] if A.is_hermitian else [A]:
        for B in (
            load_npz(io.BytesIO(saved(M))),
            pickle.loads(pickle.dumps(M)),
            copy.copy(M),
            copy.deepcopy(M),
        ):
            assert (B.info, B.rank, B.dtype) == (M.info, M.rank, M.dtype)
            assert B.is_hermitian == M.is_hermitian
            assert_close(B, M, ROUNDING)


def test_version_1_files_still_open():
    a = second_difference(40, shift=1).toarray()
    order = 7 * np.arange(40) % 40
    A = load_npz(DATA / "version1_banded.npz")
    assert A.is_hermitian
    assert_close(A, a[np.ix_(order, order)], 0)
    F = load_npz(DATA / "version1_inverse.npz")
    assert not F.is_hermitian and F.info.degree == 1
    assert_close(F, np.linalg.inv(a + 1j * np.eye(40, k=2)), 10 * ROUNDING)


def test_version_2_files_still_open():
    a = second_difference(40, shift=1).toarray()
    order, d = 7 * np.arange(40) % 40, 10.0 ** (np.arange(40) % 9 - 4)
    A = load_npz(DATA / "version2_banded.npz")
    assert_close(A, a[np.ix_(order, order)], 0)
    assert_close(A.solve(A.toarray()), np.eye(40), ROUNDING)
    F = load_npz(DATA / "version2_scaled_inverse.npz")
    assert F.is_hermitian and F.info.method == "elimination"
    assert_close(np.outer(d, d) * F.toarray(), np.linalg.inv(a), 10 * ROUNDING)


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    save_npz(tmp_path / "a", HSSMatrix(np.eye(3)))

    def fail(file, **arrays):
        file.write(b"half")
        raise OSError("disk full")

    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        save_npz(tmp_path / "a.npz", HSSMatrix(np.eye(4)))
    assert [path.name for path in tmp_path.iterdir()] == ["a.npz"]
    assert_close(load_npz(tmp_path / "a"), np.eye(3), 0)


MATRIX = HSSMatrix(second_difference(40), leaf_size=8)


def test_a_cut_file_is_refused():
    data = saved(MATRIX)
    for length in range(0, len(data), 211):
        with pytest.raises(ValueError, match="truncated"):
            load_npz(io.BytesIO(data[:length]))


@pytest.mark.slow
def test_no_flipped_byte_goes_unnoticed():
    data = saved(MATRIX)
    for place in range(0, len(data), 13):
        damaged = bytearray(data)
        damaged[place] ^= 0x55
        try:
            A = load_npz(io.BytesIO(damaged))
        except ValueError:
            continue
        assert_close(A, MATRIX, 0)


@pytest.mark.parametrize(
    "name, change, message",
    [
        ("version", lambda v: v + 1, "newer"),
        ("format", lambda _: "csr", "not written by"),
        ("D", lambda D: D[:-1], "inconsistent.*entries"),
        ("D", lambda D: D * np.nan, "inconsistent.*NaN"),
        ("D", lambda D: D + 1, "inconsistent.*nonzero diagonal block"),
        ("D", lambda D: D.astype(object), "plain arrays"),
        ("D", lambda D: D * np.linspace(1, 2, len(D)), "inconsistent.*Hermitian"),
        ("U", lambda U: 2 * U, "inconsistent.*orthonormal"),
        ("ranks", lambda r: r * 9, "inconsistent.*rank"),
        ("shape", lambda s: s + 1, "inconsistent.*shape"),
        ("order", lambda _: np.zeros(40, int), "inconsistent.*permutation"),
        ("band", lambda band: 2 * band, "inconsistent.*band"),
        ("scaling", lambda _: np.full((2, 40), 3.0), "inconsistent.*powers of two"),
        ("leaf_sizes", lambda s: s * 10**9, "inconsistent"),
        ("V", None, "inconsistent.*missing"),
    ],
)
def test_a_wrong_file_is_refused_with_the_reason(tmp_path, name, change, message):
    arrays = dict(np.load(io.BytesIO(saved(MATRIX))))
    old = arrays.pop(name)
    np.savez(tmp_path / "a.npz", **arrays, **({name: change(old)} if change else {}))
    with pytest.raises(ValueError, match=message):
        load_npz(tmp_path / "a.npz")


def test_other_files_are_refused(tmp_path):
    sp.save_npz(tmp_path / "sparse.npz", sp.eye_array(3, format="csr"))
    with pytest.raises(ValueError, match="not written by"):
        load_npz(tmp_path / "sparse.npz")
    with pytest.raises(FileNotFoundError):
        load_npz(tmp_path / "absent.npz")


@pytest.mark.parametrize("version", [1, 2])
def test_released_pickles_still_open(version):
    things = pickle.loads((DATA / f"version{version}.pickle").read_bytes())
    a = second_difference(40, shift=1).toarray()
    assert_close(things["matrix"], a, 0)
    assert_close(things["matrix"].solve(a), np.eye(40), ROUNDING)
    assert_close(things["root"] @ things["root"], a, 2e-10)
    assert_close(HSSMatrix.from_generators(things["generators"]), a, ROUNDING)
    assert things["info"] == things["root"].info
    assert things["slogdet"].logabsdet == pytest.approx(np.linalg.slogdet(a)[1])
    assert isinstance(things["refusal"], ValueError)


def test_pickled_methods_and_their_results_still_open():
    things = pickle.loads((DATA / "version2.pickle").read_bytes())
    a = second_difference(40, shift=1).toarray()
    assert_close(things["method"](a), np.eye(40), ROUNDING)
    assert_close(things["constructor"](a), a, ROUNDING)
    assert things["function"] is HSSMatrix.expm
    assert_close(things["eigh"].eigenvalues, np.linalg.eigvalsh(a)[:3], ROUNDING)
    assert things["inertia"] == (0, 0, 40)


def test_chosen_leaves_survive_every_copy():
    A = HSSMatrix(second_difference(100), leaf_size=8)
    for B in (
        load_npz(io.BytesIO(saved(A))),
        pickle.loads(pickle.dumps(A)),
        copy.deepcopy(A),
    ):
        assert B.expm().rank == A.expm().rank > 0


@pytest.mark.parametrize(
    "make", [Path.mkdir, lambda path: path.write_bytes(saved(2 * MATRIX))]
)
def test_a_name_without_extension_loads_what_it_saved(tmp_path, make):
    make(tmp_path / "run")
    save_npz(tmp_path / "run", MATRIX)
    assert_close(load_npz(tmp_path / "run"), MATRIX, 0)


def test_a_file_that_lacks_the_extension_still_loads(tmp_path):
    (tmp_path / "run").write_bytes(saved(MATRIX))
    assert_close(load_npz(tmp_path / "run"), MATRIX, 0)


def test_a_read_only_file_is_not_replaced(tmp_path):
    save_npz(path := tmp_path / "a.npz", MATRIX)
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        save_npz(path, 2 * MATRIX)
    assert_close(load_npz(path), MATRIX, 0)


def test_a_huge_declared_shape_is_refused():
    file, header = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    )
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("D.npy", header.getvalue())
    with pytest.raises(ValueError, match="too short for its shape"):
        load_npz(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    "call",
    [
        lambda A: A.add_diagonal(1e30 * (np.arange(130) == 31)).inv(),
        lambda A: A.symmetric_factor(),
        lambda A: A.expm(-1, M=A.add_diagonal(np.arange(130))),
        lambda A: A.inv().multiply(A.sqrtm()),
        lambda A: A.add_low_rank(np.ones(130), np.arange(130) / 1e4).logm(),
        lambda A: A.multiply(np.linspace(1, 2, 130)).funm(np.sin),
        lambda A: HSSMatrix(
            sp.eye_array(130, k=1) - sp.eye_array(130, k=-1), leaf_size=16
        ).expm(),
    ],
)
def test_results_of_every_route_pass_the_checks_on_loading(call):
    F = call(HSSMatrix(second_difference(130, 1.0), leaf_size=16))
    loaded = pickle.loads(pickle.dumps(F))
    assert loaded.info == F.info
    assert np.array_equal(loaded.toarray(), F.toarray())


def small_mesh():
    a = grid(4) + 1j * (sp.eye_array(16, k=1) - sp.eye_array(16, k=-1))
    with waiting():
        return HSSMatrix(a), a


def test_a_mesh_is_saved_without_its_tree():
    a = delaunay_laplacian(900) + sp.eye_array(900, k=1) + sp.eye_array(900)
    A, x, file = HSSMatrix(a), np.cos(np.arange(900)), io.BytesIO()
    save_npz(file, A)
    assert file.tell() < 20 * a.nnz
    B = load_npz(io.BytesIO(file.getvalue()))
    assert np.array_equal(B @ x, A @ x) and np.array_equal(B.solve(x), A.solve(x))
    assert np.array_equal(B.inv() @ x, A.inv() @ x) and B.info == A.info


def test_a_mesh_on_the_callers_tree_comes_back_as_small():
    A = HSSMatrix(a := delaunay_laplacian(900), leaf_size=64)
    B = pickle.loads(pickle.dumps(A))
    assert np.array_equal(B.toarray(), a.toarray()) and B.nbytes < 1.5 * A.nbytes


def test_version_3_files_still_open():
    A = load_npz(DATA / "version3_mesh.npz")
    assert A.is_hermitian and np.array_equal(A.toarray(), small_mesh()[1].toarray())


@pytest.mark.parametrize(
    "name, change, message",
    [
        ("indptr", lambda v: v[:-1], "does not fit"),
        ("indptr", lambda v: v[::-1], "outside"),
        ("indices", lambda v: v + 1, "outside"),
        ("indices", lambda v: v[::-1], "out of order"),
        ("data", lambda v: v[1:], "shape"),
        ("data", lambda v: 1j * v, "Hermitian"),
    ],
)
def test_a_wrong_mesh_is_refused_with_the_reason(tmp_path, name, change, message):
    arrays = small_mesh()[0].__getstate__()
    np.savez(tmp_path / "a.npz", **{**arrays, name: change(arrays[name])})
    with pytest.raises(ValueError, match=message):
        load_npz(tmp_path / "a.npz")
