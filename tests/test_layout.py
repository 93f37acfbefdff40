"""The package keeps its shape."""

import ast
import inspect
import pickle
import re
import traceback
from pathlib import Path

import pytest

from scipy_hss import HSSMatrix

ROOT = Path(__file__).parents[1]
MODULES = [
    path for path in (ROOT / "scipy_hss").glob("_*/**/*.py") if path.stem != "__init__"
]
LAYERS = [
    "_api",
    "_storage",
    "_funm",
    "_construct",
    "_linalg",
    "_telescope",
    "_kernels",
    "_runtime",
]


@pytest.mark.slow
def test_imports_point_down():
    for path in MODULES:
        layer, *inner = path.relative_to(ROOT / "scipy_hss").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level > len(inner):
                assert LAYERS.index(node.module.split(".")[0]) > LAYERS.index(layer), (
                    path
                )


def test_the_map_names_every_module_and_no_other():
    page = (ROOT / "docs/sphinx/contributing.rst").read_text(encoding="utf-8")
    named = set()
    for folder, lines in re.findall(r"^    (_\S+/) .*\n((?:      .*\n)+)", page, re.M):
        named |= {folder + line.split()[0] for line in lines.splitlines()}
    assert {name for name in named if name.endswith(".py")} == {
        path.relative_to(ROOT / "scipy_hss").as_posix() for path in MODULES
    }


def test_signatures_and_tracebacks_speak_of_the_public_class():
    assert list(inspect.signature(HSSMatrix).parameters)[:2] == ["a", "tol"]
    assert inspect.signature(HSSMatrix.expm).parameters["tol"].default == 1e-10
    assert pickle.loads(pickle.dumps(HSSMatrix.expm)) is HSSMatrix.expm
    A = HSSMatrix([[1.0]])
    with pytest.raises(TypeError, match=r"HSSMatrix\.sqrtm\(\) got .* 'tolerance'"):
        A.sqrtm(tolerance=1)
    with pytest.raises(TypeError, match=r"HSSMatrix\.sqrtm\(\) takes"):
        A.sqrtm(1e-3)
    with pytest.raises(ValueError) as caught:
        A.logm(tol=0)
    assert traceback.extract_tb(caught.tb)[1].name == "HSSMatrix.logm"
