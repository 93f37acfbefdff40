// The step of standardization, for real blocks of any shapes.
#pragma once

#include "block.hpp"

namespace hss {

using Level = std::vector<Block>;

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
    const Block B = parents[node / 2].part(first, first, rank, rank);
    const Block product = middle.zeros(rank, V[node].rows);
    add_product(B, right.copy(V[node].transposed()), product);
    add_product(U[node], product, D[node]);
    for (Index i = 0; i < rank; ++i)
      for (Index j = 0; j < rank; ++j) B(i, j) = 0;
  }
}

}  // namespace hss
