"""DaskHSSMatrix on Dask's local threads. `reproduce` measures worker processes."""

from functools import partial

from scipy_hss import DaskHSSMatrix

from . import common, problems

CALLS = {
    "expm": lambda A: A.expm(-1e4),
    "slogdet": DaskHSSMatrix.slogdet,
    "product": lambda A: A @ common.vector(A.shape[0]),
}


class Shards(common._Timed):
    params, param_names = [list(CALLS), [4096, 2**17, 10 * 2**17]], ["call", "n"]

    def setup(self, name, n):
        try:
            A = DaskHSSMatrix.from_banded(problems.diffusion_in_chunks(n))
        except ImportError as error:
            raise NotImplementedError from error  # asv then skips it.
        self.call = partial(CALLS[name], A)
