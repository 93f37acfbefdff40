// Orthonormal bases that reveal a rank: pivoted Gram-Schmidt, and Jacobi's SVD.
#pragma once

#include <cmath>

#include "eigh.hpp"

namespace hss {

// A fixed sequence of numbers in (−1, 1), with no relation to any matrix.
inline double arbitrary(Index i, Index j) {
  auto bits = static_cast<std::uint64_t>((i + 1) * 7919 + (j + 1) * 104729);
  for (int round = 0; round < 2; ++round)
    bits = (bits ^ (bits >> 29)) * 0xbf58476d1ce4e5b9U;
  return static_cast<double>(bits >> 11) * EPS - 1;
}

// Make column k of W a unit vector orthogonal to those before it. A lane in which it is
// zero, or nothing but the rounding of those others, takes an arbitrary vector.
template <class T>
void append(View<T> W, Index k, std::vector<const T*>& work) {
  T* q = W.column(k);
  work.resize(k);
  for (Index p = 0; p < k; ++p) work[p] = W.column(p);
  for (Index pass = 0; pass < 8; ++pass) {
    const Real before = squared_norm(W.rows, q);
    add_projections(W.rows, work.data(), k, q, splat(-1), q);
    const Real after = squared_norm(W.rows, q);
    const Mask lost = ~(after > 1e-20 * before + TINY);
    W.block(0, k, W.rows, 1).scale(1 / sqrt(after));
    if (!any(lost | (after < 0.5 * before))) return;
    if (!any(lost)) continue;
    for (Index i = 0; i < W.rows; ++i)
      q[i] = select(lost, from_real<T>(splat(arbitrary(i, k + pass * W.rows))), q[i]);
  }
  throw NoConvergence();
}

// Put orthonormal columns in W until no lane has more than `cut` of X outside them, in
// the Frobenius norm. Go on to `usual` columns if that is close, as nodes of equal rank
// can be stacked. Return their number. This overwrites X.
template <class T>
Index dominant_subspace(View<T> X, double cut, Index usual, View<T> W) {
  constexpr Index CLOSE = 2;
  const Index m = X.rows;
  const Matrix<Real> norms(X.columns);
  std::vector<const T*> large;
  for (Index j = 0; j < X.columns; ++j) norms(j, 0) = squared_norm(m, X.column(j));
  for (Index k = 0; k < std::min(W.columns, X.columns); ++k) {
    Real total{};
    Real best = splat(-1);
    Real pivot{};
    for (Index j = 0; j < X.columns; ++j) {
      total += norms(j, 0);
      pivot = select(norms(j, 0) > best, splat(static_cast<double>(j)), pivot);
      best = max(norms(j, 0), best);
    }
    if (!any(total > cut * cut) && (k >= usual || k + CLOSE < usual)) return k;

    // One step of the power method turns the pivot towards the dominant direction.
    T* q = W.column(k);
    T* start = W.column(k + 1);
    for (Index i = 0; i < m; ++i) {
      T entry{};
      for (Index lane = 0; lane < LANES; ++lane)
        entry =
            select(pivot == pivot[lane], X(i, static_cast<Index>(pivot[lane])), entry);
      start[i] = entry;
      q[i] = T{};
    }
    large.clear();
    for (Index j = 0; j < X.columns; ++j)
      if (any(norms(j, 0) > 1e-3 * best)) large.push_back(X.column(j));
    add_projections(m, large.data(), static_cast<Index>(large.size()), start,
                    select(best > TINY, 1 / best, Real{}), q);
    append(W, k, large);
    project(q, splat(1), X, norms.data);
  }
  return std::min(W.columns, X.columns);
}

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

// The left singular vectors and the singular values of a stack of tall matrices.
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
