"""A plain `pytest` runs the quick set. `pytest -m ""` runs everything.

The quick set has every test that is not marked `slow` or `full_size`. It has all of a
test's cases, unless a `quick` mark names the telling ones by parts of their ids.
"""

import os
from collections import defaultdict

import pytest
from hypothesis import HealthCheck, Phase, settings

from scipy_hss._kernels import backend

os.environ.setdefault("MPLBACKEND", "agg")


def names_tests(config):
    return config.args_source is pytest.Config.ArgsSource.ARGS


def pytest_xdist_auto_num_workers(config):
    """Tests that are named run in this process, which starts sooner."""
    return 0 if names_tests(config) else min(os.cpu_count() or 1, 4)


def pytest_configure(config):
    if getattr(config.option, "numprocesses", None):  # They would fight for the cores.
        os.environ.setdefault("OMP_NUM_THREADS", "1")
    is_quick = config.option.markexpr == "not slow" and not names_tests(config)
    examples = os.environ.get("SCIPY_HSS_EXAMPLES", 4 if is_quick else 30)
    settings.register_profile(
        "seeded",
        derandomize=True,
        database=None,
        phases=[Phase.generate],
        deadline=None,
        max_examples=int(examples),
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("seeded")


def telling(cases):
    """Return those cases of one test that belong to the quick set."""
    if not hasattr(cases[0], "callspec"):
        return cases
    cases = [
        case
        for case in cases
        if case.callspec.params.get("kernel_set", backend.name) == backend.name
    ]
    if not cases or not (mark := cases[0].get_closest_marker("quick")):
        return cases
    chosen = []
    for part in mark.args:
        if not (named := [c for c in cases if f"-{part}-" in f"-{c.callspec.id}-"]):
            raise pytest.UsageError(f"{cases[0].originalname} has no case {part!r}.")
        chosen += named
    return chosen


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Mark as slow what the quick set leaves out."""
    tests = defaultdict(list)
    for item in items:
        tests[item.nodeid.partition("[")[0]].append(item)
    for cases in tests.values():
        kept = cases if names_tests(config) else telling(cases)
        for case in cases:
            if case not in kept or case.get_closest_marker("full_size"):
                case.add_marker(pytest.mark.slow)
