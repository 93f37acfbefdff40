"""The first example that a reader sees prints what it says."""

import doctest
from pathlib import Path

import pytest


@pytest.mark.full_size
@pytest.mark.parametrize("page", ["README.md", "docs/sphinx/index.rst"])
def test_the_example(page):
    text = (Path(__file__).parents[1] / page).read_text(encoding="utf-8")
    test = doctest.DocTestParser().get_doctest(
        text.replace("```", ""), {}, page, page, 0
    )
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed
