"""The package keeps its shape."""

import ast
import doctest
import inspect
import pickle
import re
import traceback
import typing
from pathlib import Path

import pytest

import scipy_hss
from scipy_hss import HSSMatrix

ROOT = Path(__file__).parents[1]
MODULES = [
    path for path in (ROOT / "scipy_hss").glob("_*/**/*.py") if path.stem != "__init__"
]
PUBLIC = [
    function
    for owner in (scipy_hss, HSSMatrix, scipy_hss.DaskHSSMatrix)
    for name, function in inspect.getmembers(owner, inspect.isroutine)
    if "_" not in (name[0], function.__name__[0]) and function.__module__ == "scipy_hss"
]
LAYERS = [
    "_api",
    "_storage",
    "_equations",
    "_funm",
    "_cluster",
    "_construct",
    "_linalg",
    "_telescope",
    "_kernels",
    "_runtime",
]


def test_imports_point_down():
    for path in MODULES:
        layer, *inner = path.relative_to(ROOT / "scipy_hss").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level > len(inner):
                assert LAYERS.index(node.module.split(".")[0]) > LAYERS.index(layer), (
                    path
                )


def files_with(pattern):
    return {
        path.name for path in MODULES if re.search(pattern, path.read_text("utf-8"))
    }


def test_no_result_gets_around_the_exit():
    assert files_with(r"(?<!def )warn_accuracy\(") == {"result.py"}
    assert files_with(r"\bInfo\(") == {"result.py", "format.py", "folder.py"}


def test_one_module_chooses_the_kernels():
    assert files_with(r"backend\.(name|suits)") == {"dispatch.py", "config.py"}


@pytest.mark.parametrize("function", PUBLIC, ids=lambda function: function.__name__)
def test_a_public_function_shows_its_source_types_and_examples(function):
    assert f"def {function.__name__}(" in inspect.getsource(function)
    assert "return" in typing.get_type_hints(function)
    text = inspect.getdoc(function)
    test = doctest.DocTestParser().get_doctest(text, {}, function.__name__, None, 0)
    assert test.examples and "%(" not in text
    if "." in function.__qualname__:  # doctest does not find methods by itself.
        assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed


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
    assert traceback.extract_tb(caught.tb)[1].name == "logm"


def test_the_version_is_the_same_everywhere():
    for name in "pyproject.toml", "CITATION.cff":
        found = re.search(
            r"^version\W+([\w.]+)", (ROOT / name).read_text("utf-8"), re.M
        )
        assert found[1] == scipy_hss.__version__
