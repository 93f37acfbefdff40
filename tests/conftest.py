"""A plain `pytest` is a quick sample of the suite. `pytest -m ""` is all of it."""

import os

import pytest
from hypothesis import HealthCheck, Phase, settings

os.environ.setdefault("MPLBACKEND", "agg")


def is_sample(config):
    names_tests = config.args_source is pytest.Config.ArgsSource.ARGS
    return config.option.markexpr == "not slow" and not names_tests


def pytest_configure(config):
    if getattr(config.option, "numprocesses", None):  # They would fight for the cores.
        os.environ.setdefault("OMP_NUM_THREADS", "1")
    examples = os.environ.get("SCIPY_HSS_EXAMPLES", 3 if is_sample(config) else 30)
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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Put full-size problems in the slow set, and all but a test's first case."""
    seen = set()
    for item in items:
        test = item.nodeid.partition("[")[0]
        repeats = (
            test in seen and config.args_source is not pytest.Config.ArgsSource.ARGS
        )
        if repeats or item.get_closest_marker("full_size"):
            item.add_marker(pytest.mark.slow)
        else:
            seen.add(test)
