// Hermitian eigendecompositions: Householder's reduction, then implicit QL in lockstep.
#pragma once

#include <stdexcept>

#include "householder.hpp"

namespace hss {

struct NoConvergence : std::runtime_error {
  NoConvergence() : std::runtime_error("An iteration did not converge, as on NaN.") {}
};

// A ← H A H on the lower triangle. `w` has room for a column.
template <class T>
void reflect_both_sides(const T* v, Real tau, View<T> A, T* w) {
  const Index n = A.rows;
  std::fill_n(w, n, T{});
  for (Index j = 0; j < n; ++j) {
    const T* below = A.column(j) + j + 1;
    w[j] = w[j] + v[j] * real(A(j, j)) + dot(n - j - 1, below, v + j + 1);
    axpy(n - j - 1, v[j], below, w + j + 1);
  }
  for (Index i = 0; i < n; ++i) w[i] = w[i] * tau;
  axpy(n, from_real<T>(-0.5 * tau * real(dot(n, w, v))), v, w);
  for (Index j = 0; j < n; ++j) {
    const T x = -conj(w[j]);
    const T y = -conj(v[j]);
    T* column = A.column(j);
    for (Index i = j; i < n; ++i)
      column[i] = add_product(add_product(column[i], v[i], x), w[i], y);
  }
}

// Q ← the unitary with Qᴴ A Q = tridiag(e, d, e), for real e. This overwrites A.
template <class T>
void tridiagonalize(View<T> A, Real* d, Real* e, View<T> Q) {
  const Index m = A.rows;
  const Matrix<Real> tau(m);
  const Matrix<T> work(m, 2);
  T* phases = work.column(1);
  phases[0] = one<T>();
  for (Index j = 0; j + 1 < m; ++j) {
    const Index n = m - j - 1;
    Reflection<T> H{Real{}, A(j + 1, j)};
    // A leaf of a tridiagonal matrix needs no reflection at all.
    if (any(A.block(j + 2, j, n - 1, 1).largest() != 0)) {
      H = reflect(n, &A(j + 1, j));
      reflect_both_sides(&A(j + 1, j), H.tau, A.block(j + 1, j + 1, n, n), work.data);
    }
    tau(j, 0) = H.tau;
    e[j] = abs(H.beta);
    phases[j + 1] = phase(phases[j] * phase(H.beta));
  }
  Q.fill(T{});
  for (Index j = 0; j < m; ++j) {
    d[j] = real(A(j, j));
    Q(j, j) = phases[j];
  }
  e[m - 1] = Real{};
  for (Index j = m - 2; j >= 0; --j)
    if (any(tau(j, 0) != 0))
      project(&A(j + 1, j), tau(j, 0),
                      Q.block(j + 1, j + 1, m - j - 1, m - j - 1));
}

// Rotate column i of Q and the next.
inline void rotate(View<Real> Q, Index i, Real c, Real s) {
  Real* a = Q.column(i);
  Real* b = Q.column(i + 1);
#pragma GCC unroll 4
  for (Index k = 0; k < Q.rows; ++k) {
    const Real x = a[k];
    const Real y = b[k];
    b[k] = s * x + c * y;
    a[k] = c * x - s * y;
  }
}

// One QL sweep from each lane's first negligible e up to row `first`, with Wilkinson's
// shift. Tell whether any lane has yet to converge.
inline bool ql_sweep(Index first, Real* d, Real* e, View<Real> Q, double floor) {
  const Index m = Q.columns;
  Real end = splat(static_cast<double>(m - 1));
  Real at_end = d[m - 1];
  for (Index i = m - 2; i >= first; --i) {
    const Mask negligible = abs(e[i]) <= EPS / 2 * (abs(d[i]) + abs(d[i + 1]) + floor);
    end = select(negligible, splat(static_cast<double>(i)), end);
    at_end = select(negligible, d[i], at_end);
    e[i] = select(negligible, Real{}, e[i]);
  }
  const auto last = static_cast<Index>(largest_lane(end));
  if (last == first) return false;

  Real g = (d[first + 1] - d[first]) / (2 * e[first]);
  const Real root = sqrt(g * g + 1);
  g = at_end - d[first] + e[first] / (g + select(g < 0, -root, root));
  Real s = splat(1);
  Real c = splat(1);
  Real p{};
  Real sine{};
  for (Index i = last - 1; i >= first; --i) {
    const Mask started = end > static_cast<double>(i);
    const Real f = s * e[i];
    const Real b = c * e[i];
    const Real square = f * f + g * g;
    const Real r = sqrt(square);
    const Mask rotates = started & (square > TINY);
    const Real inverse = 1 / r;
    // Q lags one step behind, which fills the wait for the root and the quotient.
    if (i + 1 < last) rotate(Q, i + 1, c, sine);
    e[i + 1] = select(end > static_cast<double>(i + 1), r, e[i + 1]);
    sine = select(rotates, f * inverse, Real{});
    c = select(rotates, g * inverse, splat(1));
    const Real shifted = d[i + 1] - p;
    const Real t = (d[i] - shifted) * sine + 2 * c * b;
    p = sine * t;
    d[i + 1] = shifted + p;
    g = select(started, c * t - b, g);
    s = select(started, sine, s);
  }
  rotate(Q, first, c, sine);
  d[first] -= p;
  e[first] = select(end > static_cast<double>(first), g, Real{});
  return true;
}

// Diagonalize A, of which the lower triangle is read and overwritten. The eigenvalues
// come in no particular order.
template <class T>
void eigh(View<T> A, Real* eigenvalues, View<T> Q) {
  constexpr int MOST_SWEEPS = 60;
  const Index m = A.rows;
  if (m == 0) return;
  Real size{};
  for (Index j = 0; j < m; ++j) size = max(size, A.block(j, j, m - j, 1).largest());
  const Real scale = reciprocal_power_of_two(size);
  for (Index j = 0; j < m; ++j) A.block(j, j, m - j, 1).scale(scale);

  const Matrix<Real> e(m);
  tridiagonalize(A, eigenvalues, e.data, Q);

  // Rotations are real, and treat the two parts of a complex entry as two rows.
  constexpr Index PARTS = IS_COMPLEX<T> ? 2 : 1;
  const View<Real> parts{reinterpret_cast<Real*>(Q.data), PARTS * m, m, PARTS * Q.stride};
  for (Index first = 0; first + 1 < m; ++first) {
    double floor = 1e-3;
    for (int sweep = 0;; ++sweep) {
      // Rounding in the large entries can keep a tiny eigenvalue from splitting off. So
      // what counts as negligible grows, up to rounding in the norm.
      if (sweep > 4) floor = std::min(4 * floor, 2.0 * static_cast<double>(m));
      if (!ql_sweep(first, eigenvalues, e.data, parts, floor)) break;
      if (sweep == MOST_SWEEPS) throw NoConvergence();
    }
  }
  for (Index j = 0; j < m; ++j) eigenvalues[j] /= scale;
}

}  // namespace hss
