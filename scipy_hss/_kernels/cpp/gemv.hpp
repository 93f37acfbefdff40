// Blocks times vectors.
//
// Complex numbers are pairs, so a complex product is a real one with K = 2 vectors.
// Memory delivers twice as fast to several streams as to one. So N blocks that lie far
// apart are multiplied together.
#pragma once

#include "block.hpp"

namespace hss {

// Rows are short, and memory limits the speed, so longer vectors gain nothing.
constexpr Index SHORT = std::min<Index>(LANES, 4);
using Short = double __attribute__((vector_size(8 * SHORT)));

// y += A x, and the same for further operands that follow at equal steps.
struct Products {
  Block A;
  const Double* x;
  Double* y;
  Index a_step, x_step, y_step;
};

// The last vector of a row overlaps the one before it. This clears what is in both.
inline Short without_overlap(Short x, Index length) {
  Short place{};
  for (Index lane = 0; lane < SHORT; ++lane) place[lane] = static_cast<double>(lane);
  return place >= static_cast<double>(SHORT - length % SHORT) ? x : Short{};
}

// y[i K + k] += row i of A times the k-th of the vectors in x. Rows are contiguous.
template <Index K, Index N>
void add_dots(const Products of) {
  const Index n = of.A.columns;
  for (Index i = 0; i < of.A.rows; ++i) {
    const Double* row = &of.A(i, 0);
    Short sums[N * K] = {};
    const auto include = [&](Index j, bool last) {
#pragma GCC unroll 8
      for (Index s = 0; s < N * K; ++s) {
        const auto x = load_unaligned<Short>(of.x + s / K * of.x_step + s % K * n + j);
        sums[s] += load_unaligned<Short>(row + s / K * of.a_step + j) *
                   (last ? without_overlap(x, n) : x);
      }
    };
    for (Index j = 0; j + SHORT <= n; j += SHORT) include(j, false);
    if (n % SHORT != 0) include(n - SHORT, true);
#pragma GCC unroll 8
    for (Index s = 0; s < N * K; ++s) {
      double sum = 0;
      if constexpr (SHORT == 4) sum = sums[s][2] + sums[s][3];
      of.y[s / K * of.y_step + i * K + s % K] += sum + (sums[s][0] + sums[s][1]);
    }
  }
}

// The k-th of the vectors in y += the rows of A, each times x[i K + k]; for some rows,
// and WIDTH short vectors from column j on. The last may overlap.
template <Index K, Index N, Index WIDTH>
void add_combined_columns(const Products of, Index first, Index last, Index j) {
  const Index n = of.A.columns;
  const Index start = std::min(j, n - SHORT);
  Short sums[N * K][WIDTH] = {};
  for (Index i = first; i < last; ++i)
#pragma GCC unroll 8
    for (Index s = 0; s < N * K; ++s)
#pragma GCC unroll 8
      for (Index w = 0; w < WIDTH; ++w)
        sums[s][w] +=
            load_unaligned<Short>(&of.A(i, 0) + s / K * of.a_step + start + w * SHORT) *
            of.x[s / K * of.x_step + i * K + s % K];
#pragma GCC unroll 8
  for (Index s = 0; s < N * K; ++s)
#pragma GCC unroll 8
    for (Index w = 0; w < WIDTH; ++w)
      add_unaligned(of.y + s / K * of.y_step + s % K * n + start + w * SHORT,
                    start < j ? without_overlap(sums[s][w], n) : sums[s][w]);
}

template <Index K, Index N>
void add_combination(const Products& of) {
  constexpr Index HEIGHT = 32;  // So many rows stay in the cache.
  constexpr Index WIDTH = std::min<Index>(8 / (N * K), 4);
  for (Index i = 0; i < of.A.rows; i += HEIGHT) {
    const Index last = std::min(i + HEIGHT, of.A.rows);
    Index j = 0;
    for (; j + WIDTH * SHORT <= of.A.columns; j += WIDTH * SHORT)
      add_combined_columns<K, N, WIDTH>(of, i, last, j);
    for (; j < of.A.columns; j += SHORT) add_combined_columns<K, N, 1>(of, i, last, j);
  }
}

// The same entry by entry. `sign` is that of A's imaginary parts; 0 if it has none.
template <Index K, Index N>
void add_any_gemv(const Products of, double sign) {
  for (Index i = 0; i < of.A.rows; ++i) {
    double sums[N][K] = {};
    for (Index j = 0; j < of.A.columns; ++j) {
#pragma GCC unroll 4
      for (Index s = 0; s < N; ++s) {
        const Double* a = &of.A(i, j) + s * of.a_step;
        const Double* x = of.x + s * of.x_step + j * K;
        for (Index k = 0; k < K; ++k) sums[s][k] += a[0] * x[k];
        if constexpr (K == 2) {
          const double imaginary = sign == 0 ? 0 : sign * a[1];
          sums[s][0] -= imaginary * x[1];
          sums[s][1] += imaginary * x[0];
        }
      }
    }
#pragma GCC unroll 4
    for (Index s = 0; s < N; ++s)
      for (Index k = 0; k < K; ++k) of.y[s * of.y_step + i * K + k] += sums[s][k];
  }
}

// Real blocks and vectors.
template <Index N>
void add_gemv(Products of) {
  if (of.A.column_stride == 1 && of.A.columns >= SHORT) {
    add_dots<1, N>(of);
  } else if (of.A.row_stride == 1 && of.A.rows >= SHORT) {
    of.A = of.A.transposed();
    add_combination<1, N>(of);
  } else {
    add_any_gemv<1, N>(of, 0);
  }
}

// Complex vectors. `work` has room for 2 N of them.
template <Index N>
void add_gemv(const Products& of, double sign, double* work) {
  const Block& A = of.A;
  const Index unit = sign == 0 ? 1 : 2;
  if (const Index n = unit * A.columns; A.column_stride == unit && n >= SHORT) {
    for (Index s = 0; s < N; ++s) {
      const Double* x = of.x + s * of.x_step;
      double* two = work + 2 * n * s;
      for (Index j = 0; j < A.columns; ++j) {
        two[unit * j] = x[2 * j];
        two[n + unit * j] = x[2 * j + 1];
        if (unit == 1) continue;
        two[2 * j + 1] = -sign * x[2 * j + 1];
        two[n + 2 * j + 1] = sign * x[2 * j];
      }
    }
    const Block reals{A.data, A.rows, n, A.row_stride, 1};
    add_dots<2, N>({reals, work, of.y, of.a_step, 2 * n, of.y_step});
  } else if (const Index m = unit * A.rows; A.row_stride == unit && m >= SHORT) {
    std::fill_n(work, 2 * m * N, 0);
    const Block reals{A.data, A.columns, m, A.column_stride, 1};
    add_combination<2, N>({reals, of.x, work, of.a_step, of.x_step, 2 * m});
    for (Index s = 0; s < N; ++s) {
      Double* y = of.y + s * of.y_step;
      const double* two = work + 2 * m * s;
      for (Index i = 0; i < A.rows; ++i) {
        y[2 * i] += two[unit * i] - (unit == 1 ? 0 : sign * two[m + 2 * i + 1]);
        y[2 * i + 1] += two[m + unit * i] + (unit == 1 ? 0 : sign * two[2 * i + 1]);
      }
    }
  } else {
    add_any_gemv<2, N>(of, sign);
  }
}

}  // namespace hss
