// Real kernels on a whole level, whose blocks differ in shape.
//
// They do little work for each entry, so every block is used in place, and the vectors
// run along its rows.
#pragma once

#include <cstring>
#include <vector>

#include "matrix.hpp"

namespace hss {

struct Block {
  Double* data;
  Index rows, columns, row_stride, column_stride;

  Double& operator()(Index i, Index j) const {
    return data[i * row_stride + j * column_stride];
  }
  [[nodiscard]] Block transposed() const {
    return {data, columns, rows, column_stride, row_stride};
  }
  [[nodiscard]] Block diagonal_block(Index first, Index size) const {
    return {data + first * (row_stride + column_stride), size, size, row_stride,
            column_stride};
  }
};

using Level = std::vector<Block>;

inline Real load_unaligned(const Double* from) {
  Real x;
  std::memcpy(&x, from, sizeof x);
  return x;
}

// Narrow blocks are too short for a vector, but short enough to unroll.
template <Index WIDTH>
void add_narrow_products(const Block& A, const Double* x, Double* y) {
  for (Index i = 0; i < A.rows; ++i) {
    double sum = y[i];
    for (Index j = 0; j < WIDTH; ++j) sum += A(i, j) * x[j];
    y[i] = sum;
  }
}

// y += A x for ROWS contiguous rows of A, from row `first` on.
template <Index ROWS>
void add_row_products(const Block& A, Index first, const Double* x, Double* y) {
  std::array<Real, ROWS> sums{};
  Index j = 0;
  for (; j + LANES <= A.columns; j += LANES)
#pragma GCC unroll 4
    for (Index i = 0; i < ROWS; ++i)
      sums[i] += load_unaligned(&A(first + i, 0) + j) * load_unaligned(x + j);
#pragma GCC unroll 4
  for (Index i = 0; i < ROWS; ++i) {
    double sum = y[first + i];
    for (Index lane = 0; lane < LANES; ++lane) sum += sums[i][lane];
    for (Index k = j; k < A.columns; ++k) sum += A(first + i, k) * x[k];
    y[first + i] = sum;
  }
}

// y += A x for one vector's length of contiguous columns, from row `first` on.
inline void add_column_products(const Block& A, Index first, const Double* x,
                                Double* y) {
  std::array<Real, 2> sums{load_unaligned(y + first), Real{}};
  Index j = 0;
  for (; j + 2 <= A.columns; j += 2)
    for (Index k = 0; k < 2; ++k)
      sums[k] += load_unaligned(&A(first, j + k)) * x[j + k];
  if (j < A.columns) sums[0] += load_unaligned(&A(first, j)) * x[j];
  sums[0] += sums[1];
  std::memcpy(y + first, sums.data(), sizeof(Real));
}

// y += A x, for any strides.
inline void add_matvec(const Block& A, const Double* x, Double* y) {
  Index i = 0;
  if (A.columns == 2) {
    add_narrow_products<2>(A, x, y);
    return;
  }
  if (A.column_stride == 1 && A.columns >= LANES) {
    for (; i + 4 <= A.rows; i += 4) add_row_products<4>(A, i, x, y);
    for (; i < A.rows; ++i) add_row_products<1>(A, i, x, y);
  } else if (A.row_stride == 1) {
    for (; i + LANES <= A.rows; i += LANES) add_column_products(A, i, x, y);
  }
  for (; i < A.rows; ++i) {
    std::array<double, 4> sums{y[i]};
    Index j = 0;
    for (; j + 4 <= A.columns; j += 4)
      for (Index k = 0; k < 4; ++k) sums[k] += A(i, j + k) * x[j + k];
    for (; j < A.columns; ++j) sums[0] += A(i, j) * x[j];
    y[i] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }
}

// ROWS rows of C += A B, from row `first` on. B's rows are contiguous, and padded with
// zeros to a whole number of pairs of vectors.
template <Index ROWS>
void add_rows_of_product(const Block& A, const Block& B, const Block& C, Index first) {
  for (Index j = 0; j < C.columns; j += 2 * LANES) {
    Real sums[ROWS][2] = {};
    for (Index p = 0; p < A.columns; ++p) {
      const Real low = load_unaligned(&B(p, 0) + j);
      const Real high = load_unaligned(&B(p, 0) + j + LANES);
#pragma GCC unroll 4
      for (Index i = 0; i < ROWS; ++i) {
        sums[i][0] += low * A(first + i, p);
        sums[i][1] += high * A(first + i, p);
      }
    }
    const Index width = std::min(2 * LANES, C.columns - j);
#pragma GCC unroll 4
    for (Index i = 0; i < ROWS; ++i) {
      Double* out = &C(first + i, j);
      if (width == 2 * LANES && C.column_stride == 1) {
        const Real total[2] = {sums[i][0] + load_unaligned(out),
                               sums[i][1] + load_unaligned(out + LANES)};
        std::memcpy(out, total, sizeof total);
      } else {
        for (Index k = 0; k < width; ++k)
          out[k * C.column_stride] += sums[i][k / LANES][k % LANES];
      }
    }
  }
}

// Room for a block of zeros, with the padding that a right factor needs.
class Scratch {
 public:
  Block zeros(Index rows, Index columns) {
    const Index stride = (columns + 2 * LANES - 1) / (2 * LANES) * (2 * LANES);
    entries_.assign(rows * stride + 1, 0);
    return {entries_.data(), rows, columns, stride, 1};
  }
  Block copy(const Block& A) {
    const Block out = zeros(A.rows, A.columns);
    for (Index i = 0; i < A.rows; ++i)
      for (Index j = 0; j < A.columns; ++j) out.data[i * out.row_stride + j] = A(i, j);
    return out;
  }

 private:
  std::vector<double> entries_;
};

// C += A B, for a B in scratch.
inline void add_product(const Block& A, const Block& B, const Block& C) {
  Index i = 0;
  for (; i + 4 <= C.rows; i += 4) add_rows_of_product<4>(A, B, C, i);
  for (; i < C.rows; ++i) add_rows_of_product<1>(A, B, C, i);
}

// Move each diagonal block B of the parents into its child: D += U B Vᵀ.
inline void hand_down(const Level& parents, const Level& D, const Level& U,
                      const Level& V) {
  Scratch right;
  Scratch middle;
  for (std::size_t node = 0; node < D.size(); ++node) {
    const Index rank = U[node].columns;
    if (rank == 0) continue;
    const Index first = node % 2 == 0 ? 0 : U[node - 1].columns;
    const Block B = parents[node / 2].diagonal_block(first, rank);
    const Block product = middle.zeros(rank, V[node].rows);
    add_product(B, right.copy(V[node].transposed()), product);
    add_product(U[node], product, D[node]);
    for (Index i = 0; i < rank; ++i)
      for (Index j = 0; j < rank; ++j) B(i, j) = 0;
  }
}

}  // namespace hss
