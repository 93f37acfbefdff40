"""METIS, in a process of its own, which runs this file as a script.

Each of its calls takes over the handlers of SIGTERM and SIGABRT. In the user's process,
such a signal would then be lost, or be a segmentation fault.
"""

import pickle
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from typing import TypeAlias

# A graph's CSR pointers and indices, as 64-bit integers; the share of its vertices that
# is to be on side 0; and the number of cuts from which to keep the best.
Request: TypeAlias = tuple[bytes, bytes, float, int]
# Returns a byte, 0 or 1, for each vertex; or None if METIS cannot be had.
Cut: TypeAlias = Callable[[Request], bytes | None]


@contextmanager
def metis() -> Iterator[Cut]:
    """Yield what cuts graphs in two. Its process ends with the context."""
    from subprocess import DEVNULL, PIPE, Popen  # The script starts sooner without.

    def cut(request: Request) -> bytes | None:
        if child and child.stdin and child.stdout:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                child.stdin.write(pickle.dumps(request))
                child.stdin.flush()
                return pickle.load(child.stdout)
        return None

    child, command = None, [sys.executable, "-I", "-S", __file__, *map(str, sys.path)]
    with ExitStack() as stack:
        # The executable of a frozen application is no interpreter.
        if sys.executable and not hasattr(sys, "frozen") and find_spec("pymetis"):
            with suppress(OSError):
                stack.enter_context(suppress(BrokenPipeError))
                pipes = Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL)
                stack.callback((child := stack.enter_context(pipes)).kill)
        yield cut


def _serve() -> None:
    """Answer requests until the input ends, as it does when the caller dies."""
    if hasattr(signal, "pthread_sigmask"):  # A signal to the whole job is the caller's.
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    sys.path[:] = sys.argv[1:]
    import pymetis

    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr, attr-defined]
        *arrays, share, tries = pickle.load(sys.stdin.buffer)
        found = pymetis.part_graph(
            2,
            pymetis.CSRAdjacency(*(memoryview(x).cast("q") for x in arrays)),
            tpwgts=[share, 1 - share],
            recursive=True,
            options=pymetis.Options(seed=0, ncuts=tries),
        )
        pickle.dump(bytes(list(found.vertex_part)), sys.stdout.buffer)
        sys.stdout.flush()


if __name__ == "__main__":
    _serve()
