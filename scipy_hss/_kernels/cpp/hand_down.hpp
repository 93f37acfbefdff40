// The step of standardization, for real blocks of any shapes.
#pragma once

#include "block.hpp"

namespace hss {

using Level = std::vector<Block>;

// Add the first `width` lanes of x to a row of C, from column j on.
inline void add_lanes(const Block& C, Index i, Index j, Index width, Real x) {
  if (width >= LANES && C.column_stride == 1) {
    add_unaligned(&C(i, j), x);
    return;
  }
#pragma GCC unroll 8
  for (Index lane = 0; lane < LANES; ++lane)
    if (lane < width) C(i, j + lane) += x[lane];
}

// A tile of C += A B, of ROWS rows and WIDTH vectors. B's rows are contiguous, and
// padded with zeros to whole vectors.
template <Index ROWS, Index WIDTH>
void add_tile(const Block A, const Block B, const Block C, Index first, Index j) {
  Real sums[ROWS][WIDTH] = {};
  for (Index p = 0; p < A.columns; ++p) {
#pragma GCC unroll 4
    for (Index i = 0; i < ROWS; ++i)
#pragma GCC unroll 4
      for (Index w = 0; w < WIDTH; ++w)
        sums[i][w] += load_unaligned(&B(p, 0) + j + w * LANES) * A(first + i, p);
  }
#pragma GCC unroll 4
  for (Index i = 0; i < ROWS; ++i)
#pragma GCC unroll 4
    for (Index w = 0; w < WIDTH; ++w)
      add_lanes(C, first + i, j + w * LANES, C.columns - j - w * LANES, sums[i][w]);
}

template <Index ROWS>
void add_rows_of_product(const Block& A, const Block& B, const Block& C, Index first) {
  Index j = 0;
  for (; j + 2 * LANES < C.columns; j += 3 * LANES)
    add_tile<ROWS, 3>(A, B, C, first, j);
  if (j + LANES < C.columns) {
    add_tile<ROWS, 2>(A, B, C, first, j);
  } else if (j < C.columns) {
    add_tile<ROWS, 1>(A, B, C, first, j);
  }
}

// Room for a block of zeros, with the padding that a right factor needs.
class Scratch {
 public:
  Block zeros(Index rows, Index columns) {
    const Index stride = (columns + LANES - 1) / LANES * LANES;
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

inline bool is_identity(const Block& A) {
  if (A.rows != A.columns) return false;
  for (Index i = 0; i < A.rows; ++i)
    for (Index j = 0; j < A.columns; ++j)
      if (A(i, j) != (i == j ? 1 : 0)) return false;
  return true;
}

// Move each diagonal block B of the parents into its child: D += U B Vᵀ.
// A child has D of m × m, and U and V of m × r; its B is r × r.
inline void hand_down(const Level& parents, const Level& D, const Level& U,
                      const Level& V) {
  Scratch right;
  Scratch middle;
  for (std::size_t node = 0; node < D.size(); ++node) {
    const Index rank = U[node].columns;
    if (rank == 0) continue;
    const Index first = node % 2 == 0 ? 0 : U[node - 1].columns;
    const Block B = parents[node / 2].part(first, first, rank, rank);
    if (is_identity(U[node]) && is_identity(V[node])) {  // A node that did not shrink.
      for (Index i = 0; i < rank; ++i)
        for (Index j = 0; j < rank; ++j) D[node](i, j) += B(i, j);
    } else {
      // The child's block can arrive during the first product.
      for (Index i = 0; i < D[node].rows; ++i)
        for (Index j = 0; j < D[node].columns; j += 8)
          __builtin_prefetch(&D[node](i, j), 1, 2);
      const Block product = middle.zeros(rank, V[node].rows);
      add_product(B, right.copy(V[node].transposed()), product);
      add_product(U[node], product, D[node]);
    }
    for (Index i = 0; i < rank; ++i)
      for (Index j = 0; j < rank; ++j) B(i, j) = 0;
  }
}

}  // namespace hss
