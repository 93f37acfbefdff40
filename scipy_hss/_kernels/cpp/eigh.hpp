// Hermitian eigendecompositions: Householder's reduction, then the QL iteration.
#pragma once

#include "householder.hpp"
#include "ql.hpp"

namespace hss {

// w += A v, for WIDTH columns of a lower triangle from `first` on, and their mirror
// image.
template <Index WIDTH, class T>
void add_hermitian_product(View<T> A, Index first, const T* v, T* w) {
  const T* a = A.column(first);
  T factors[WIDTH];
  T sums[WIDTH];
#pragma GCC unroll 4
  for (Index j = 0; j < WIDTH; ++j) {
    factors[j] = v[first + j];
    sums[j] = w[first + j] + factors[j] * real(A(first + j, first + j));
#pragma GCC unroll 4
    for (Index k = 0; k < j; ++k) {
      sums[j] = add_product(sums[j], A(first + j, first + k), factors[k]);
      sums[k] = add_product(sums[k], conj(A(first + j, first + k)), factors[j]);
    }
  }
  for (Index i = first + WIDTH; i < A.rows; ++i) {
    T sum = w[i];
#pragma GCC unroll 4
    for (Index j = 0; j < WIDTH; ++j) {
      sum = add_product(sum, a[j * A.stride + i], factors[j]);
      sums[j] = add_product(sums[j], conj(a[j * A.stride + i]), v[i]);
    }
    w[i] = sum;
  }
#pragma GCC unroll 4
  for (Index j = 0; j < WIDTH; ++j) w[first + j] = sums[j];
}

// A ← H A H on the lower triangle. `w` has room for a column.
template <class T>
void reflect_both_sides(const T* v, Real tau, View<T> A, T* w) {
  constexpr Index WIDTH = IS_COMPLEX<T> ? 2 : 4;
  const Index n = A.rows;
  std::fill_n(w, n, T{});
  Index first = 0;
  for (; first + WIDTH <= n; first += WIDTH)
    add_hermitian_product<WIDTH>(A, first, v, w);
  for (; first < n; ++first) add_hermitian_product<1>(A, first, v, w);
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
// A and Q are m × m, and d and e have m entries, of which the last e is zero.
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
      project(&A(j + 1, j), tau(j, 0), Q.block(j + 1, j + 1, m - j - 1, m - j - 1));
}

// A = Q diag(eigenvalues) Qᴴ, for A and Q of m × m. The lower triangle of A is read and
// overwritten. The m eigenvalues come in no particular order.
template <class T>
void eigh(View<T> A, Real* eigenvalues, View<T> Q) {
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
  ql(eigenvalues, e.data,
     {reinterpret_cast<Real*>(Q.data), PARTS * m, m, PARTS * Q.stride});
  for (Index j = 0; j < m; ++j) eigenvalues[j] /= scale;
}

}  // namespace hss
