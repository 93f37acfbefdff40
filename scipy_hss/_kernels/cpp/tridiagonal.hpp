// Solves with LAPACK's factors of a tridiagonal matrix; see tridiagonal.py.
#pragma once

#include "stack.hpp"

namespace hss {

// A row of a stack's only block, whose entries are real or complex scalars.
template <class T>
struct Row {
  Double* data;
  Index stride;

  Row(const Stack& stack, Index i)
      : data(stack.data + i * stack.strides[1]), stride(stack.strides[2]) {}

  T operator[](Index j) const { return load_unaligned<T>(data + j * stride); }
  void set(Index j, T x) const { std::memcpy(data + j * stride, &x, sizeof x); }
};

template <class T>
struct TridiagonalFactors {
  Index n;
  Row<T> multipliers, reciprocals, first, second, exchanged;

  explicit TridiagonalFactors(const Stack& rows)
      : n(rows.columns),
        multipliers(rows, 0),
        reciprocals(rows, 1),
        first(rows, 2),
        second(rows, 3),
        exchanged(rows, 4) {}

  void solve(Row<T> x) const {
    T last = x[0];
    for (Index i = 0; i + 1 < n; ++i) {
      T next = x[i + 1];
      if (exchanged[i] != T{}) std::swap(last, next);
      x.set(i, last);
      last = next - multipliers[i] * last;
    }
    x.set(n - 1, last);
    T before = last = T{};
    for (Index i = n - 1; i >= 0; --i) {
      const T rest = x[i] - second[i] * before;
      before = std::exchange(last, (rest - first[i] * last) * reciprocals[i]);
      x.set(i, last);
    }
  }

  void solve_transposed(Row<T> x) const {
    T last{};
    T rest = x[0];
    T later{};
    for (Index i = 0; i < n; ++i) {
      x.set(i, last = rest * reciprocals[i]);
      if (i + 1 < n) rest = (x[i + 1] - later) - first[i] * last;
      later = second[i] * last;
    }
    for (Index i = n - 2; i >= 0; --i) {
      T next = x[i] - multipliers[i] * last;
      if (exchanged[i] != T{}) std::swap(last, next);
      x.set(i + 1, std::exchange(last, next));
    }
    x.set(0, last);
  }
};

// Overwrite each row of X by the solution for it.
template <class T>
void solve_tridiagonal(const Stack& factors, bool transpose, const Stack& X) {
  const TridiagonalFactors<T> lu(factors);
  for (Index i = 0; i < X.rows; ++i)
    transpose ? lu.solve_transposed({X, i}) : lu.solve({X, i});
}

}  // namespace hss
