// Products of a stack with one vector for each node. Memory bounds them, so each node
// is read once and in place, with the vectors running along its rows.
#pragma once

#include <cstring>

#include "matrix.hpp"

namespace hss {

inline Real load_unaligned(const double* from) {
  Real x;
  std::memcpy(&x, from, sizeof x);
  return x;
}

// y += A x for ROWS rows of A, each contiguous.
template <Index ROWS>
void add_row_products(const double* A, Index stride, Index n, const double* x,
                      double* y) {
  std::array<Real, ROWS> sums{};
  Index j = 0;
  for (; j + LANES <= n; j += LANES)
    for (Index i = 0; i < ROWS; ++i)
      sums[i] += load_unaligned(A + i * stride + j) * load_unaligned(x + j);
  for (Index i = 0; i < ROWS; ++i) {
    double sum = 0;
    for (Index lane = 0; lane < LANES; ++lane) sum += sums[i][lane];
    for (Index k = j; k < n; ++k) sum += A[i * stride + k] * x[k];
    y[i] += sum;
  }
}

// y += A x for COLUMNS columns of A, each contiguous.
template <Index COLUMNS>
void add_column_products(const double* A, Index stride, Index m, const double* x,
                         double* __restrict y) {
  std::array<double, COLUMNS> factors{};
  std::copy_n(x, COLUMNS, factors.begin());
  for (Index i = 0; i < m; ++i) {
    double sum = y[i];
    for (Index j = 0; j < COLUMNS; ++j) sum += A[j * stride + i] * factors[j];
    y[i] = sum;
  }
}

// y += A x for real blocks whose rows or columns are contiguous, and contiguous
// vectors.
inline void add_matvec(const Stack& A, const double* x, double* y) {
  for (Index node = 0; node < A.count; ++node, x += A.columns, y += A.rows) {
    const double* a = A.node(node);
    Index k = 0;
    if (A.strides[2] == 1) {
      const Index step = A.strides[1];
      for (; k + 4 <= A.rows; k += 4)
        add_row_products<4>(a + k * step, step, A.columns, x, y + k);
      for (; k < A.rows; ++k)
        add_row_products<1>(a + k * step, step, A.columns, x, y + k);
    } else {
      const Index step = A.strides[2];
      for (; k + 4 <= A.columns; k += 4)
        add_column_products<4>(a + k * step, step, A.rows, x + k, y);
      for (; k < A.columns; ++k)
        add_column_products<1>(a + k * step, step, A.rows, x + k, y);
    }
  }
}

}  // namespace hss
