// Orthonormal bases that reveal a rank, by Gram-Schmidt.
#pragma once

#include <vector>

#include "products.hpp"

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

// A subspace suffices if no lane has more than `cut` outside it, in the Frobenius norm.
// It goes on to `usual` columns if that is close, as nodes of equal rank can be
// stacked.
struct Enough {
  double cut;
  Index usual;

  bool operator()(Index rank, Real squared_rest) const {
    constexpr Index CLOSE = 2;
    return !any(squared_rest > cut * cut) && (rank >= usual || rank + CLOSE < usual);
  }
};

// Put `enough` orthonormal columns for X (m × n) in W (m × most), and return their
// number. This overwrites X, and the column after W.
template <class T>
Index subspace_by_columns(View<T> X, Enough enough, View<T> W) {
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
    if (enough(k, total)) return k;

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

constexpr Index PANEL = 6;

// X ← X − Q Rᴴ, for Q and R of PANEL columns. Return its squared Frobenius norm.
template <class T>
Real subtract_panel(View<T> Q, View<T> R, View<T> X) {
  std::array<const T*, PANEL> columns{};
  std::array<T, PANEL> factors{};
  for (Index p = 0; p < PANEL; ++p) columns[p] = Q.column(p);
  Real total{};
  for (Index j = 0; j < X.columns; ++j) {
    for (Index p = 0; p < PANEL; ++p) factors[p] = -conj(R(j, p));
    add_columns(X.rows, columns, factors, X.column(j));
    total += squared_norm(X.rows, X.column(j));
  }
  return total;
}

// Do as `subspace_by_columns`, with a panel of directions from each step of subspace
// iteration. On a large X that is faster, and now and then takes one more column.
template <class T>
Index subspace_by_panels(View<T> X, Enough enough, View<T> W) {
  const Index m = X.rows;
  const Index most = std::min(W.columns, X.columns);
  const Matrix<T> Q(m, PANEL);
  const Matrix<T> R(X.columns, PANEL);
  std::vector<const T*> work;
  Real rest{};
  for (Index j = 0; j < X.columns; ++j) rest += squared_norm(m, X.column(j));
  for (Index k = 0; k < most; k += PANEL) {
    if (enough(k, rest)) return k;
    const Index width = std::min(PANEL, most - k);
    for (Index j = 0; j < PANEL; ++j)
      for (Index i = 0; i < m; ++i) Q(i, j) = from_real<T>(splat(arbitrary(i, k + j)));
    multiply<Op::H, Op::N, T>(X, Q, R);
    for (Index j = 0; j < width; ++j) append<T>(R, j, work);
    multiply<Op::N, Op::N, T>(X, R, Q);
    for (Index j = 0; j < width; ++j) {
      append<T>(Q, j, work);  // What cancels does so here, among few columns.
      std::copy_n(Q.column(j), m, W.column(k + j));
      append(W, k + j, work);
    }
    Q.fill(T{});
    Q.left(width).assign(W.block(0, k, m, width));
    multiply<Op::H, Op::N, T>(X, Q, R);
    rest = subtract_panel<T>(Q, R, X);

    std::array<Real, PANEL + 1> rests{};  // With so many of the panel's columns.
    rests[width] = rest;
    for (Index j = width - 1; j > 0; --j)
      rests[j] = rests[j + 1] + squared_norm(R.rows, R.column(j));
    for (Index j = 1; j < width; ++j)
      if (enough(k + j, rests[j])) return k + j;
  }
  return most;
}

}  // namespace hss
