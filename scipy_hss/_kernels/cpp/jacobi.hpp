// Left singular vectors, by Jacobi's rotations of the columns.
#pragma once

#include "eigh.hpp"

namespace hss {

// Rotate two columns to be orthogonal, the longer first. Tell whether they were not.
template <class T>
bool jacobi_rotation(Index m, T* a, T* b, Real& aa, Real& bb) {
  const T ab = dot(m, a, b);
  // Columns far below the rounding of the matrix, whose largest entry is 1, are noise.
  const Mask skew = squared(ab) > 1e-26 * aa * bb + 1e-70;
  if (!any(skew)) return false;
  const Real size = sqrt(squared(ab));
  const Real zeta = (bb - aa) / (2 * size);
  const Real t = select(
      skew, select(zeta < 0, splat(-1), splat(1)) / (abs(zeta) + sqrt(1 + zeta * zeta)),
      Real{});
  const Real c = 1 / sqrt(1 + t * t);
  const T s = select(skew, ab * (c * t / size), T{});
  for (Index i = 0; i < m; ++i) {
    const T x = a[i];
    a[i] = add_product(x * c, -conj(s), b[i]);
    b[i] = add_product(b[i] * c, s, x);
  }
  aa = max(aa - t * size, Real{});
  bb = max(bb + t * size, Real{});
  return true;
}

// Sort the columns of X by decreasing norm, in every lane.
template <class T>
void sort_columns(View<T> X, Real* norms) {
  for (Index j = 0; j < X.columns; ++j) norms[j] = squared_norm(X.rows, X.column(j));
  for (Index lane = 0; lane < LANES; ++lane) {
    for (Index j = 0; j < X.columns; ++j) {
      Index best = j;
      for (Index k = j + 1; k < X.columns; ++k)
        best = norms[k][lane] > norms[best][lane] ? k : best;
      if (best == j) continue;
      swap_lane(norms[j], norms[best], lane);
      for (Index i = 0; i < X.rows; ++i) swap_lane(X(i, j), X(i, best), lane);
    }
  }
}

// The left singular vectors and the singular values of a stack, for m ≥ n.
//   in:  A (count, m, n)
//   out: vectors (count, m, n), values (count, n, 1)
template <class T>
void stack_left_singular(const Stack& A, const Stack& vectors, const Stack& values) {
  constexpr int MOST_SWEEPS = 60;
  const Index n = A.columns;
  QR<T> qr(A.rows, n);
  const View<T> X = qr.factors;
  const Matrix<T> Q(A.rows, n);
  const Matrix<Real> norms(n);
  for (Index batch = 0; batch < A.batches(); ++batch) {
    load(A, batch, X);
    const Real scale = reciprocal_power_of_two(X.largest());
    X.scale(scale);
    bool moved = true;
    for (int sweep = 0; moved; ++sweep) {
      if (sweep == MOST_SWEEPS) throw NoConvergence();
      sort_columns(X, norms.data);
      moved = false;
      for (Index p = 0; p < n; ++p)
        for (Index q = p + 1; q < n; ++q)
          moved |= jacobi_rotation(X.rows, X.column(p), X.column(q), norms(p, 0),
                                   norms(q, 0));
    }
    for (Index j = 0; j < n; ++j) {
      if (any(norms(j, 0) != norms(j, 0))) throw NoConvergence();
      norms(j, 0) = sqrt(norms(j, 0)) / scale;
    }
    qr.factor();  // This also completes the basis where columns vanish.
    qr.write_q(Q);
    store<T>(Q, vectors, batch);
    store<Real>(norms, values, batch);
  }
}

}  // namespace hss
