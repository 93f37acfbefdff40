# Every instruction set has the same module. Results go into the last arrays.
# Stacks have the shape (count, rows, columns); for batches, see compiled.py.
from .stacks import Array

LANES: int

def instruction_sets() -> list[str]: ...
def qr(A: Array, Q: Array, R: Array, /) -> None: ...
def left_singular(A: Array, vectors: Array, values: Array, /) -> None: ...
def matvec(
    D: list[list[Array]],
    U: list[list[Array]],
    V: list[list[Array]],
    transpose: bool,
    height: int,
    threads: int,
    x: Array,
    y: Array,
    /,
) -> None: ...
def hand_down(
    parents: list[Array], D: list[Array], U: list[Array], V: list[Array], /
) -> None: ...
def interpolate(
    A: Array,
    rows: Array,
    columns: Array,
    cut: float,
    floor: float,
    basis: Array,
    weights: Array,
    misses: Array,
    /,
) -> tuple[list[int], int, float]: ...
def barycentric(
    nodes: Array, weights: Array, values: Array, places: Array, out: Array, /
) -> None: ...
def eliminate(
    D: Array, U: Array, V: Array, hermitian: bool, schur: Array, kept: list[Array], /
) -> tuple[float, float, float, bool, float, float, float]: ...
def cholesky(D: Array, Z: Array, sign: float, schur: Array, C: Array, /) -> bool: ...
def count_negative(
    band: Array, shift: float, factor: float, growth: float, /
) -> int: ...
def diagonalize(
    D: Array, Z: Array, eigenvalues: Array, Q: Array, rotated: Array, /
) -> None: ...
def weigh(
    table: Array, points: Array, Z: Array, S: Array, mass: Array, weighted: Array, /
) -> None: ...
def select_subspaces(
    Z: Array, weighted: Array, cut: float, W: Array, /
) -> list[int]: ...
def rayleigh_ritz(
    eigenvalues: Array,
    Z: Array,
    ranks: list[int],
    W: Array,
    ritz: Array,
    embedding: Array,
    /,
) -> None: ...
def residual(
    table: Array,
    points: Array,
    embedding: Array,
    mass: Array,
    weighted: Array,
    W: Array,
    /,
) -> float: ...
def change(
    table: Array, before: Array, after: Array, Z: Array, mass: Array, /
) -> float: ...
def spectral_sums(
    Z: Array, Q: Array, W: Array, values: Array, basis: Array, blocks: list[Array], /
) -> None: ...
def analyse(
    pointers: Array, indices: Array, order: Array, /
) -> tuple[object, int, list[int]]: ...
def locate(structure: object, rows: Array, columns: Array, out: Array, /) -> None: ...
def sparse_pass(
    structure: object, values: Array, invert: bool, begin: int, end: int, /
) -> None: ...
def sparse_solve(
    structure: object, values: Array, transpose: bool, x: Array, /
) -> None: ...
