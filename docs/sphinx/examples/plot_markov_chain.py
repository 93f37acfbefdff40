"""
The transition matrix of an epidemic
====================================

In a town of 1000 people, the number who are ill goes up or down by one at random times.
The rate matrix Q of that Markov chain is tridiagonal, but not symmetric. Row k of
``exp(tQ)`` is the distribution after the time t, if k people are ill now, so one call
answers the question for every start.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import expm_multiply

from scipy_hss import HSSMatrix

people, contact = 1000, 1.5
ill = np.arange(people + 1.0)
infection, recovery = contact * ill * (1 - ill / people), ill
q = sp.diags_array(
    [recovery[1:], -infection - recovery, infection[:-1]], offsets=[-1, 0, 1]
)

times = [1, 5, 20]
transitions = HSSMatrix(q).expm(times)

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for t, P in zip(times, transitions, strict=True):
    left.plot(ill[1:450], P[20, 1:450], label=f"t = {t}")
    right.semilogy(ill[1:16], P[1:16, 0], "o-", label=f"t = {t}")
left.set(xlabel="people ill", ylabel="probability", title="Starting from 20 cases")
right.set(xlabel="cases at the start", ylabel="probability", title="It has died out")
left.legend()
plt.show()

# %%
# Every row must sum to one. SciPy can compute a single row, one step at a time.

P = transitions[1]
leak = np.abs(P @ np.ones(people + 1) - 1).max()
error = np.abs(P[20] - expm_multiply(times[1] * q.T.tocsr(), 1.0 * (ill == 20))).max()
print(f"rows sum to 1 within {leak:.0e}; difference from expm_multiply: {error:.0e}")
assert leak < 1e-9 and error < 1e-10
