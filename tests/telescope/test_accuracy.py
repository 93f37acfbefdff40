import numpy as np

from scipy_hss._telescope import budget
from scipy_hss._telescope.accuracy import Accuracy, of_factors


def test_what_decides_does_not_grow_along_a_chain():
    accuracy = Accuracy.measured(1e-12, 1.0)
    for _ in range(100):  # Each product is ten times smaller than its bound.
        accuracy = (
            of_factors(accuracy, 1, accuracy, 1, 0.1).after_arithmetic(1e-16, 1) * 10
        )
    assert 1e-12 <= accuracy.perturbation < 1e-10 < accuracy.total


def test_the_nodes_shares_add_up_to_less_than_tol():
    tol, levels, floors = 1e-8, 12, np.zeros(1)
    share = budget.NodeBudget.share(tol, levels, 0.0, 0.0)
    estimates, excess = share.settle(
        np.full((levels, 2), share.cut), 0.0, tol, floors + 1e-15
    )
    assert (excess <= tol).all() and tol / 4 < estimates[0] < tol
    assert (
        share.settle(np.full((levels, 2), 3 * share.allowed), 0.0, tol, floors + 1e-15)[
            1
        ]
        > tol
    ).all()
