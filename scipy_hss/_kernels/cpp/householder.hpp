// Householder reflections, and the QR factorization.
#pragma once

#include "products.hpp"

namespace hss {

// The Hermitian H = I − tau v vᴴ with H x = beta e₁. It is I if x is zero.
template <class T>
struct Reflection {
  Real tau;
  T beta;
};

// Overwrite x by v, whose first entry is 1. A multiple of a unit vector gives a signed
// permutation without any rounding, which keeps the bases of sparse matrices exact.
template <class T>
Reflection<T> reflect(Index n, T* x) {
  const View<T> column{x, n, 1, n};
  const Real scale = reciprocal_power_of_two(column.largest());
  column.scale(scale);
  const Real norm = sqrt(squared_norm(n, x));
  const Mask live = norm > 0;
  const T sign = phase(x[0]);
  const Real head = select(live, norm + abs(x[0]), splat(1));
  for (Index i = 1; i < n; ++i) x[i] = x[i] * conj(sign) / head;
  x[0] = one<T>();
  return {select(live, head / norm, Real{}), -sign * (norm / scale)};
}

// A ← A H. `work` has room for a column.
template <class T>
void reflect_rows(const T* v, Real tau, View<T> A, T* work) {
  std::fill_n(work, A.rows, T{});
  for (Index j = 0; j < A.columns; ++j) axpy(A.rows, v[j], A.column(j), work);
  for (Index j = 0; j < A.columns; ++j)
    axpy(A.rows, -conj(v[j]) * tau, work, A.column(j));
}

// A = Q R, with Q held as its reflections below the diagonal of `factors`.
template <class T>
struct QR {
  Matrix<T> factors, diagonal, work;
  Matrix<Real> tau;
  Index rows, steps;

  QR(Index m, Index n)
      : factors(m, n), diagonal(n), work(m), tau(n), rows(m), steps(std::min(m, n)) {}

  // Factor what has been put in `factors`.
  void factor() {
    for (Index k = 0; k < steps; ++k) {
      const auto [scale, beta] = reflect(rows - k, &factors(k, k));
      tau(k, 0) = scale;
      diagonal(k, 0) = beta;
      project(&factors(k, k), scale,
              factors.block(k, k + 1, rows - k, factors.columns - k - 1));
    }
  }

  void reflection(Index k, View<T> A) const {
    project(&factors(k, k), tau(k, 0), A.block(k, 0, rows - k, A.columns));
  }
  void reflection_on_right(Index k, View<T> A) const {
    reflect_rows(&factors(k, k), tau(k, 0), A.block(0, k, A.rows, rows - k), work.data);
  }

  void write_q(View<T> Q) const {
    Q.set_identity();
    for (Index k = steps - 1; k >= 0; --k)
      reflection(k, Q.block(0, k, rows, steps - k));
  }

  void write_r(View<T> R) const {
    for (Index j = 0; j < R.columns; ++j)
      for (Index i = 0; i < R.rows; ++i) R(i, j) = i < j ? factors(i, j) : T{};
    for (Index k = 0; k < steps; ++k) R(k, k) = diagonal(k, 0);
  }
};

// The QR factorizations of a stack, with k = min(m, n).
//   in:  A (count, m, n)
//   out: R (count, k, n), Q (count, m, k); or (count, m, 0), if it is not wanted
template <class T>
void stack_qr(const Stack& A, const Stack& Q, const Stack& R) {
  QR<T> qr(A.rows, A.columns);
  const Matrix<T> q(Q.rows, Q.columns);
  const Matrix<T> r(R.rows, R.columns);
  for (Index batch = 0; batch < A.batches(); ++batch) {
    load<T>(A, batch, qr.factors);
    qr.factor();
    qr.write_r(r);
    store<T>(r, R, batch);
    if (Q.columns == 0) continue;
    qr.write_q(q);
    store<T>(q, Q, batch);
  }
}

}  // namespace hss
