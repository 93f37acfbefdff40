"""Matrices that are not Hermitian, from the applications that have them."""

import numpy as np
import scipy.sparse as sp

from asv_bench.benchmarks.problems import second_difference
from tests.helpers import toeplitz_band


def convection(n, peclet):
    """Central differences for u'' − c u', at this cell Péclet number."""
    return toeplitz_band(n, 1 + peclet, -2, 1 - peclet)


def generator(rates):
    """The rate matrix of a Markov chain, whose rows sum to zero."""
    rates = sp.csr_array(rates)
    return sp.csr_array(rates - sp.diags_array(rates.sum(axis=1)))


def birth_and_death(births, deaths):
    return generator(sp.diags_array([deaths, births], offsets=[-1, 1]))


def queue(n):
    """Five servers."""
    return birth_and_death(np.full(n - 1, 4.0), np.minimum(np.arange(1.0, n), 5))


def epidemic(n):
    """The SIS model, whose state without infections absorbs."""
    k = np.arange(n - 1.0)
    return birth_and_death(2 * k * (1 - k / n), k + 1)


def random_chain(n, reach=2):
    rng = np.random.default_rng(0)
    offsets = [k for k in range(-reach, reach + 1) if k]
    rates = [rng.lognormal(0, 1.5, n - abs(k)) for k in offsets]
    return generator(sp.diags_array(rates, offsets=offsets))


def directed_tree(n):
    """The Laplacian of a random tree whose edges point to its root."""
    k = np.arange(1, n)
    parents = np.random.default_rng(0).integers(np.maximum(k - 50, 0), k)
    return -generator(sp.csr_array((np.ones(n - 1), (k, parents)), (n, n)))


def jordan(n, eigenvalue):
    return toeplitz_band(n, 0, eigenvalue, 1)


def absorbing(n):
    """−i times a Hamiltonian whose potential absorbs near both ends."""
    x = np.linspace(-1, 1, n)
    potential = 0.3 * x**2 - 20j * np.maximum(np.abs(x) - 0.8, 0) ** 2
    return sp.csr_array(-1j * (second_difference(n) + sp.diags_array(potential)))


def black_scholes(n, volatility=0.3, rate=0.05):
    k = np.arange(1.0, n + 1)
    spread, drift = volatility**2 * k**2 / 2, rate * k / 2
    diagonals = [(spread - drift)[1:], -2 * spread - rate, (spread + drift)[:-1]]
    return sp.diags_array(diagonals, offsets=[-1, 0, 1], format="csr")


def ladder(n):
    """a − aᵀ, which generates the displacements of an oscillator."""
    a = sp.diags_array(np.sqrt(np.arange(1.0, n)), offsets=1, format="csr")
    return a - a.T
