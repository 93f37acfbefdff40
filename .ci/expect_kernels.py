"""Fail unless the installed kernels are compiled, or are missing for a given reason."""

import sys

from scipy_hss._kernels import backend

found = backend.why_not_compiled()
assert sys.argv[1] in found if sys.argv[1:] else not found, found or backend.name
