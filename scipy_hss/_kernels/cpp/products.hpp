// Products of vectors and of matrices of lanes.
#pragma once

#include "stack.hpp"

namespace hss {

// aᴴ b. Four sums hide the latency of each.
template <class T>
T dot(Index n, const T* a, const T* b) {
  std::array<T, 4> sums{};
  Index i = 0;
  for (; i + 4 <= n; i += 4)
    for (Index k = 0; k < 4; ++k)
      sums[k] = add_product(sums[k], conj(a[i + k]), b[i + k]);
  for (; i < n; ++i) sums[0] = add_product(sums[0], conj(a[i]), b[i]);
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

template <class T>
Real squared_norm(Index n, const T* a) {
  return real(dot(n, a, a));
}

// y += x · factor, where y overlaps neither.
template <class T>
void axpy(Index n, const T& factor, const T* x, T* __restrict y) {
  for (Index i = 0; i < n; ++i) y[i] = add_product(y[i], x[i], factor);
}

// y += the sum of WIDTH columns x times their factors. One pass for them all saves
// stores, which limit the speed.
template <std::size_t WIDTH, class T>
void add_columns(Index n, std::array<const T*, WIDTH> x, std::array<T, WIDTH> factors,
                 T* y) {
  for (Index i = 0; i < n; ++i) {
    T sum = y[i];
#pragma GCC unroll 8
    for (std::size_t j = 0; j < WIDTH; ++j) sum = add_product(sum, x[j][i], factors[j]);
    y[i] = sum;
  }
}

// y += factor · x xᴴ v for each of some columns x of length n. y may be v, if they are
// orthogonal.
template <class T>
void add_projections(Index n, const T* const* x, Index count, const T* v, Real factor,
                     T* y) {
  constexpr Index WIDTH = IS_COMPLEX<T> ? 2 : 4;
  for (; count >= WIDTH; count -= WIDTH, x += WIDTH) {
    std::array<const T*, WIDTH> columns{};
    std::copy_n(x, WIDTH, columns.begin());
    std::array<T, WIDTH> sums{};
    for (Index i = 0; i < n; ++i)
#pragma GCC unroll 4
      for (Index j = 0; j < WIDTH; ++j)
        sums[j] = add_product(sums[j], conj(columns[j][i]), v[i]);
#pragma GCC unroll 4
    for (Index j = 0; j < WIDTH; ++j) sums[j] = sums[j] * factor;
    add_columns(n, columns, sums, y);
  }
  for (Index j = 0; j < count; ++j) axpy(n, dot(n, x[j], v) * factor, x[j], y);
}

template <Index WIDTH, class T>
void project_some(const T* v, Real tau, View<T> A, Index first, Real* norms) {
  T* a = A.column(first);
  T sums[WIDTH] = {};
  for (Index i = 0; i < A.rows; ++i)
#pragma GCC unroll 8
    for (Index j = 0; j < WIDTH; ++j)
      sums[j] = add_product(sums[j], conj(v[i]), a[j * A.stride + i]);
#pragma GCC unroll 8
  for (Index j = 0; j < WIDTH; ++j) sums[j] = sums[j] * -tau;
  Real squares[WIDTH] = {};
  for (Index i = 0; i < A.rows; ++i) {
    const T x = v[i];
#pragma GCC unroll 8
    for (Index j = 0; j < WIDTH; ++j) {
      const T y = add_product(a[j * A.stride + i], x, sums[j]);
      a[j * A.stride + i] = y;
      if (norms != nullptr) squares[j] += squared(y);
    }
  }
  if (norms != nullptr) std::copy_n(squares, WIDTH, norms + first);
}

// A ← A − tau v vᴴ A. Unless `norms` is null, it takes the new columns' squared norms.
template <class T>
void project(const T* v, Real tau, View<T> A, Real* norms = nullptr) {
  constexpr Index WIDTH = IS_COMPLEX<T> ? 3 : 6;
  Index j = 0;
  for (; j + WIDTH <= A.columns; j += WIDTH) project_some<WIDTH>(v, tau, A, j, norms);
  for (; j + 3 <= A.columns; j += 3) project_some<3>(v, tau, A, j, norms);
  if (j + 2 == A.columns) project_some<2>(v, tau, A, j, norms);
  if (j + 1 == A.columns) project_some<1>(v, tau, A, j, norms);
}

template <class T>
Real squared_distance(View<T> A, View<T> B) {
  Real sum{};
  for (Index j = 0; j < A.columns; ++j) {
    Real column{};
    for (Index i = 0; i < A.rows; ++i) column += squared(A(i, j) - B(i, j));
    sum += column;
  }
  return sum;
}

// How a factor enters a product: as it is, or as its adjoint.
enum class Op : std::uint8_t { N, H };

template <Op op, class T>
T entry(View<T> A, Index i, Index j) {
  if constexpr (op == Op::H) {
    return conj(A(j, i));
  } else {
    return A(i, j);
  }
}

// A tile of a product, whose sums stay in registers.
template <Op left, Op right, Index ROWS, Index COLUMNS, class T>
void tile(View<T> A, View<T> B, View<T> C, Index row, Index column) {
  const Index depth = left == Op::H ? A.rows : A.columns;
  T sums[ROWS][COLUMNS] = {};
  for (Index p = 0; p < depth; ++p) {
#pragma GCC unroll 4
    for (Index i = 0; i < ROWS; ++i) {
      const T a = entry<left>(A, row + i, p);
#pragma GCC unroll 4
      for (Index j = 0; j < COLUMNS; ++j)
        sums[i][j] = add_product(sums[i][j], a, entry<right>(B, p, column + j));
    }
  }
#pragma GCC unroll 4
  for (Index j = 0; j < COLUMNS; ++j)
#pragma GCC unroll 4
    for (Index i = 0; i < ROWS; ++i) C(row + i, column + j) = sums[i][j];
}

// Cover C with tiles. The last ones overlap their neighbours, and so need no other
// shape. A band of rows at a time keeps its part of A in the cache.
template <Op left, Op right, Index ROWS, Index COLUMNS, class T>
void tiles(View<T> A, View<T> B, View<T> C, Part part) {
  constexpr Index BAND = 8 * ROWS;
  for (Index top = 0; top < C.rows; top += BAND) {
    const Index bottom = std::min(top + BAND, C.rows);
    for (Index j = 0; j < C.columns; j += COLUMNS)
      for (Index i = std::max(part == Part::LOWER ? j : 0, top); i < bottom; i += ROWS)
        tile<left, right, ROWS, COLUMNS>(A, B, C, std::min(i, C.rows - ROWS),
                                         std::min(j, C.columns - COLUMNS));
  }
}

template <class T>
Matrix<T> adjoint(View<T> A) {
  constexpr Index STRIP = 8;
  Matrix<T> out(A.columns, A.rows);
  for (Index first = 0; first < A.columns; first += STRIP)
    for (Index i = 0; i < A.rows; ++i)
      for (Index j = first; j < std::min(first + STRIP, A.columns); ++j)
        out(j, i) = conj(A(i, j));
  return out;
}

// C (m × n) = op(A) (m × k) op(B) (k × n), or at least its lower triangle. C must
// overlap neither factor.
template <Op left = Op::N, Op right = Op::N, class T>
void multiply(View<T> A, View<T> B, View<T> C, Part part = Part::ALL) {
  constexpr Index ROWS = IS_COMPLEX<T> ? 2 : 4;
  constexpr Index COLUMNS = IS_COMPLEX<T> ? 2 : 3;
  // A large factor is read far faster down its columns, which is worth a copy.
  const bool large = C.columns >= 8 * COLUMNS && is_large(A);
  if (large && left == Op::N) {
    multiply<Op::H, right, T>(adjoint(A), B, C, part);
  } else if (large && right == Op::H) {
    multiply<left, Op::N, T>(A, adjoint(B), C, part);
  } else if (C.rows >= ROWS && C.columns >= COLUMNS) {
    tiles<left, right, ROWS, COLUMNS>(A, B, C, part);
  } else if (C.rows >= ROWS) {
    tiles<left, right, ROWS, 1>(A, B, C, part);
  } else {
    tiles<left, right, 1, 1>(A, B, C, part);
  }
}

}  // namespace hss
