// A block times a vector. Complex numbers are pairs, so that a complex product is a
// real one with K = 2 vectors.
#pragma once

#include "block.hpp"

namespace hss {

// Rows are short, and memory sets the pace, so longer vectors would not pay.
constexpr Index SHORT = std::min<Index>(LANES, 4);
using Short = double __attribute__((vector_size(8 * SHORT)));

// Ask for what lies a few blocks' rows ahead in a contiguous stack. The processor does
// not see one stream in several short rows. The address is never read.
inline void prefetch_beyond(const Double* entry, Index offset) {
  constexpr std::uintptr_t AHEAD = 4096;
  // NOLINTNEXTLINE(performance-no-int-to-ptr): it may lie past the array's end.
  __builtin_prefetch(reinterpret_cast<void*>(reinterpret_cast<std::uintptr_t>(entry) + 8 * offset + AHEAD));
}

// The last vector of a row overlaps the one before it. This clears what is in both.
inline Short without_overlap(Short x, Index length) {
  Short place{};
  for (Index lane = 0; lane < SHORT; ++lane) place[lane] = static_cast<double>(lane);
  return place >= static_cast<double>(SHORT - length % SHORT) ? x : Short{};
}

// y[i K + k] += row i of A times the k-th of the vectors in x, for ROWS rows.
template <Index K, Index ROWS>
[[gnu::always_inline]] inline void add_dots_of_rows(const Block& A, Index first, const Double* x, Double* y) {
  const Index n = A.columns;
  Short sums[ROWS][K] = {};
  const auto include = [&](Index j, Index k, Short factor) {
#pragma GCC unroll 4
    for (Index i = 0; i < ROWS; ++i)
      sums[i][k] += load_unaligned<Short>(&A(first + i, 0) + j) * factor;
  };
  for (Index j = 0; j + SHORT <= n; j += SHORT) {
    for (Index i = 0; i < ROWS; i += 8 / SHORT)
      prefetch_beyond(&A(first, 0), ROWS * j + SHORT * i);
    for (Index k = 0; k < K; ++k) include(j, k, load_unaligned<Short>(x + k * n + j));
  }
  if (n % SHORT != 0)
    for (Index k = 0; k < K; ++k)
      include(n - SHORT, k,
              without_overlap(load_unaligned<Short>(x + (k + 1) * n - SHORT), n));
  if constexpr (ROWS * K % SHORT == 0) {
#pragma GCC unroll 4
    for (Index i = 0; i < ROWS * K; i += SHORT) {
      Short square[SHORT];
      for (Index k = 0; k < SHORT; ++k) square[k] = sums[(i + k) / K][(i + k) % K];
      transpose<SHORT>(square);
      for (Index k = 1; k < SHORT; ++k) square[0] += square[k];
      add_unaligned(y + first * K + i, square[0]);
    }
  } else {
    for (Index k = 0; k < K; ++k)
      for (Index lane = 0; lane < SHORT; ++lane) y[first * K + k] += sums[0][k][lane];
  }
}

// The k-th of the vectors in y += the rows of A, each times x[i K + k]; for WIDTH short
// vectors from column j on. The last may overlap.
template <Index K, Index WIDTH>
void add_combined_columns(const Block& A, Index j, const Double* x, Double* y) {
  const Index n = A.columns;
  const Index start = std::min(j, n - SHORT);
  Short sums[WIDTH][K] = {};
  for (Index i = 0; i < A.rows; ++i) {
    for (Index w = 0; w < WIDTH; w += 8 / SHORT) prefetch_beyond(&A(i, 0), start + w * SHORT);
#pragma GCC unroll 4
    for (Index w = 0; w < WIDTH; ++w)
      for (Index k = 0; k < K; ++k)
        sums[w][k] += load_unaligned<Short>(&A(i, 0) + start + w * SHORT) * x[i * K + k];
  }
#pragma GCC unroll 4
  for (Index w = 0; w < WIDTH; ++w)
    for (Index k = 0; k < K; ++k)
      add_unaligned(y + k * n + start + w * SHORT,
                    start < j ? without_overlap(sums[w][k], n) : sums[w][k]);
}

// Both for contiguous rows.
template <Index K>
void add_dots(const Block A, const Double* x, Double* y) {
  Index i = 0;
  for (; i + 4 <= A.rows; i += 4) add_dots_of_rows<K, 4>(A, i, x, y);
  for (; i < A.rows; ++i) add_dots_of_rows<K, 1>(A, i, x, y);
}

template <Index K>
void add_combination(const Block& whole, const Double* x, Double* y) {
  constexpr Index HEIGHT = 32;  // So many rows stay in the cache.
  for (Index i = 0; i < whole.rows; i += HEIGHT, x += K * HEIGHT) {
    const Block A = whole.part(i, 0, std::min(HEIGHT, whole.rows - i), whole.columns);
    Index j = 0;
    for (; j + 4 * SHORT <= A.columns; j += 4 * SHORT)
      add_combined_columns<K, 4>(A, j, x, y);
    for (; j + 2 * SHORT <= A.columns; j += 2 * SHORT)
      add_combined_columns<K, 2>(A, j, x, y);
    for (; j < A.columns; j += SHORT) add_combined_columns<K, 1>(A, j, x, y);
  }
}

// y += A x, entry by entry. `sign` is that of A's imaginary parts; 0 if it has none.
template <Index K>
void add_any_gemv(const Block& A, double sign, const Double* x, Double* y) {
  for (Index i = 0; i < A.rows; ++i) {
    double sums[K] = {};
    for (Index j = 0; j < A.columns; ++j) {
      for (Index k = 0; k < K; ++k) sums[k] += A(i, j) * x[j * K + k];
      if constexpr (K == 2) {
        const double imaginary = sign == 0 ? 0 : sign * (&A(i, j))[1];
        sums[0] -= imaginary * x[2 * j + 1];
        sums[1] += imaginary * x[2 * j];
      }
    }
    for (Index k = 0; k < K; ++k) y[i * K + k] += sums[k];
  }
}

// The bases of a tridiagonal matrix and of its inverse: two columns, or two rows.
inline void add_narrow_gemv(const Block A, const Double* x, Double* y) {
  using Pair = double __attribute__((vector_size(16)));
  if (A.columns == 2) {
    const double first = x[0];
    const double second = x[1];
    for (Index i = 0; i < A.rows; ++i) y[i] += A(i, 0) * first + A(i, 1) * second;
    return;
  }
  Pair sums[2] = {};
  for (Index j = 0; j < A.columns; j += 2)
    for (Index k = 0; k < 2; ++k) sums[k] += load_unaligned<Pair>(&A(0, j + k)) * x[j + k];
  add_unaligned(y, sums[0] + sums[1]);
}

// y += A x, for a real A and real vectors.
inline void add_gemv(const Block& A, const Double* x, Double* y) {
  if (A.columns == 2 || (A.rows == 2 && A.row_stride == 1 && A.columns % 2 == 0)) {
    add_narrow_gemv(A, x, y);
  } else if (A.column_stride == 1 && A.columns >= SHORT) {
    add_dots<1>(A, x, y);
  } else if (A.row_stride == 1 && A.rows >= SHORT) {
    add_combination<1>(A.transposed(), x, y);
  } else {
    add_any_gemv<1>(A, 0, x, y);
  }
}

// The same for complex vectors. `work` has room for two of them.
inline void add_gemv(const Block& A, double sign, const Double* x, Double* y,
                     double* work) {
  const Index unit = sign == 0 ? 1 : 2;
  if (const Index n = unit * A.columns; A.column_stride == unit && n >= SHORT) {
    for (Index j = 0; j < A.columns; ++j) {
      work[unit * j] = x[2 * j];
      work[n + unit * j] = x[2 * j + 1];
      if (unit == 1) continue;
      work[2 * j + 1] = -sign * x[2 * j + 1];
      work[n + 2 * j + 1] = sign * x[2 * j];
    }
    add_dots<2>({A.data, A.rows, n, A.row_stride, 1}, work, y);
  } else if (const Index m = unit * A.rows; A.row_stride == unit && m >= SHORT) {
    std::fill_n(work, 2 * m, 0);
    add_combination<2>({A.data, A.columns, m, A.column_stride, 1}, x, work);
    for (Index i = 0; i < A.rows; ++i) {
      y[2 * i] += work[unit * i] - (unit == 1 ? 0 : sign * work[m + 2 * i + 1]);
      y[2 * i + 1] += work[m + unit * i] + (unit == 1 ? 0 : sign * work[2 * i + 1]);
    }
  } else {
    add_any_gemv<2>(A, sign, x, y);
  }
}

}  // namespace hss
