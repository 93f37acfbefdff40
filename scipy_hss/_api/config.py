"""What this installation computes with."""

import numpy as np
import scipy
from threadpoolctl import threadpool_info

from .._kernels import backend
from .._runtime.blas import default_threads


def show_config() -> None:
    """Print which kernels, instruction set and BLAS are in use.

    The fastest kernels that the processor runs are chosen on import. To choose others,
    set the environment variable ``SCIPY_HSS_KERNELS`` to ``numpy``, ``baseline``,
    ``avx2`` or ``avx512``. An installation without a C++ compiler has only the first.

    See Also
    --------
    set_workers

    Examples
    --------
    >>> import scipy_hss
    >>> scipy_hss.show_config()  # doctest: +ELLIPSIS
    kernels: ...
    """
    kind = "NumPy" if backend.name == "numpy" else "compiled"
    print(
        f"kernels: {backend.name} ({kind}); available: {', '.join(backend.available())}"
    )
    if reason := backend.why_not_compiled():
        print(reason)
    print(f"threads: {default_threads()}")
    print(f"NumPy {np.__version__}, SciPy {scipy.__version__}")
    for library in threadpool_info():
        if library["user_api"] == "blas":
            details = (
                library.get(key) for key in ("internal_api", "version", "architecture")
            )
            print(
                "BLAS:", *filter(None, details), f"on {library['num_threads']} threads"
            )
