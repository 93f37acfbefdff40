"""The package leaves its process as it found it. Each test has a process of its own."""

import os
import shutil
import subprocess
import sys
import textwrap
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest

import scipy_hss
from scipy_hss._kernels import backend

pytestmark = pytest.mark.slow
POSIX = pytest.mark.skipif(os.name != "posix", reason="It needs POSIX signals.")
CHOSEN = {backend.VARIABLE: backend.name}  # Slow kernels are then not told of.
PRELUDE = """
import os, signal, threading, time
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from asv_bench.benchmarks.problems import delaunay_laplacian, random_diffusion
from scipy_hss import HSSMatrix, show_config
"""


def run(program, first="", folder=None, **variables):
    """Return what a program prints to stdout and to stderr. It must end well."""
    chosen = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "SCIPY_HSS_KERNELS")
    environment = {k: x for k, x in os.environ.items() if k not in chosen} | variables
    root = f"import sys; sys.path.append({str(Path(__file__).parents[2])!r})"
    text = "\n".join([root, first, PRELUDE, textwrap.dedent(program)])
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", text],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
        start_new_session=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr


@pytest.mark.parametrize("caller, limiter", [("pool", "main"), ("main", "pool")])
def test_another_thread_can_limit_blas_after_a_call(caller, limiter):
    run(f"""
        from threadpoolctl import threadpool_info, threadpool_limits
        counts = lambda: {{x["num_threads"] for x in threadpool_info()}}
        def limited():
            with threadpool_limits(1):
                assert counts() <= {{1}}
        before, threads = counts(), ThreadPoolExecutor(1)
        main, pool = lambda f: f(), lambda f: threads.submit(f).result()
        {caller}(HSSMatrix(random_diffusion(20_000)).expm)
        {limiter}(limited)
        assert counts() == before
    """)


@POSIX
@pytest.mark.parametrize("caller", ["rank()", "threads.submit(rank).result()"])
def test_sigterm_reaches_its_handler_during_and_after_an_ordering(caller):
    run(f"""
        a, threads = delaunay_laplacian(20_000), ThreadPoolExecutor(2)
        rank = lambda: HSSMatrix(a).rank
        expected, done = rank(), threading.Event()
        reader, writer = os.pipe()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer)  # It gets a byte for each signal that arrives.
        signal.signal(signal.SIGTERM, lambda *_: None)
        def send():
            count = 0
            while not done.wait(0.02):
                os.kill(os.getpid(), signal.SIGTERM)
                count += len(os.read(reader, 1))  # A lost signal would hang here.
            return count
        sent = threads.submit(send)
        found = {caller}
        done.set()
        assert found == expected and sent.result(30) > 3

        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        rank()
        main = threading.get_ident()
        threading.Timer(0.3, signal.pthread_kill, (main, signal.SIGTERM)).start()
        os.read(reader, 1)
        sys.exit("The signal did not end the wait.")
    """)


@POSIX
def test_an_ordering_leaves_no_process_and_needs_no_metis():
    program = """
        a, b = delaunay_laplacian(5000), np.ones(5000)
        X = HSSMatrix(a).add_diagonal(1).inv()
        assert np.allclose(X @ b, b, 0, 1e-9) and "pymetis" not in sys.modules
        try:
            os.wait()
        except ChildProcessError:
            print(X.rank)
    """
    hidden = "import importlib.util; importlib.util.find_spec = lambda name: None"
    broken = "sys.executable = 'no-python'", "sys.executable = 'false'"
    usual, *others = (int(run(program, x)[0]) for x in ("", hidden, *broken))
    assert usual <= min(others) == max(others) < 2 * usual


@pytest.mark.parametrize("call", ["F @ x", "A.expm(workers=1)", "A.expm(workers=2)"])
def test_a_daemon_thread_in_a_kernel_does_not_spoil_the_exit(call):
    program = f"""
        A, x = HSSMatrix(random_diffusion(2**17)), np.ones(2**17)
        F = A.inv()
        def work():
            while True:
                {call}
        class Slow:  # It holds the exit up until the kernel has ended.
            def __del__(self, sleep=time.sleep):
                sleep(0.5)
        sys.modules["slow"] = Slow()
        threading.Thread(target=work, daemon=True).start()
        time.sleep(0.3)
    """
    assert run(program, **CHOSEN) == ("", "")


def test_a_thread_can_outlive_the_main_one():
    program = """
        A = HSSMatrix(random_diffusion(2**16))
        expected = A.expm().trace()
        late = lambda: print(A.expm(workers=2).trace() == expected)
        threading.Timer(0.3, late).start()
    """
    assert run(program, **CHOSEN) == ("True\n", "")


@pytest.mark.parametrize(
    "file, text, reason",
    [
        ("nothing", "", "their build failed"),
        ("_unbuilt.py", "MISSING = 'Python.h'", "found no Python.h"),
        (f"_lanes_baseline{EXTENSION_SUFFIXES[0]}", "no library", "do not load"),
    ],
)
def test_missing_kernels_are_told_of_once(tmp_path, file, text, reason):
    skipped = shutil.ignore_patterns("_lanes_*", "_unbuilt.py")
    package = tmp_path / "scipy_hss"
    shutil.copytree(Path(scipy_hss.__file__).parent, package, ignore=skipped)
    (package / "_kernels" / file).write_text(text)
    # An editable install has a finder that would lead back to the original.
    first = "sys.meta_path[:] = [x for x in sys.meta_path if isinstance(x, type)]"
    program = """
        HSSMatrix(random_diffusion(600)).expm()
        print("large", file=sys.stderr)
        HSSMatrix(random_diffusion(10_000)).inv()
        show_config()
    """
    printed, told = run(program, first, tmp_path)
    assert told.startswith("large") and told.count(reason) == 1 and reason in printed
    assert run(program, first, tmp_path, SCIPY_HSS_KERNELS="numpy")[1] == "large\n"
