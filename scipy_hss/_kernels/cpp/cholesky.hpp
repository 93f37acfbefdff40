// Cholesky's method on all that is orthogonal to the bases; the twin of cholesky.py.
#pragma once

#include "elimination.hpp"

namespace hss {

// Factor M (m × m) from its last pivot down to pivot r, in the upper triangle. The
// leading block is left with the Schur complement. Tell whether all pivots were
// positive.
template <class T>
bool factor_backwards(View<T> M, Index r) {
  for (Index p = M.rows - 1; p >= r; --p) {
    const Real pivot = real(M(p, p));
    if (any(~(pivot > 0))) return false;
    const Real root = sqrt(pivot);
    M.block(0, p, p, 1).scale(1 / root);
    M(p, p) = from_real<T>(root);
    std::fill_n(M.column(p) + p + 1, M.rows - p - 1, T{});
    for (Index j = 0; j < p; ++j)
      if (any(size_of(M(j, p)) != 0))
        axpy(j + 1, -conj(M(j, p)), M.column(p), M.column(j));
  }
  return true;
}

// Factor sign · D, and tell whether that is definite where it was eliminated.
//   in:  D (count, m, m), Z (count, m, r)
//   out: schur (count, r, r), C (count, m, m); or (count, m, 0), if it is not wanted
template <class T>
bool cholesky(const Stack& D, const Stack& Z, double sign, const Stack& schur,
              const Stack& C) {
  const Index m = Z.rows;
  const Index r = Z.columns;
  Completion<T> full(m, r);
  const Matrix<T> M(m, m);
  const Matrix<T> S(r, r);
  for (Index batch = 0; batch < D.batches(); ++batch) {
    load<T>(D, batch, M, Part::LOWER);
    full.load_basis(Z, batch);
    reflect_inward<T>(full, full, M);
    if (sign < 0) M.scale(splat(-1));
    if (!factor_backwards<T>(M, r)) return false;
    for (Index j = 0; j < r; ++j)
      for (Index i = j; i < r; ++i)
        S(i, j) =
            conj(M(j, i) * full.diagonal(i, 0)) * full.diagonal(j, 0) * splat(sign);
    mirror<T>(S);
    store<T>(S, schur, batch);
    if (C.columns == 0) continue;

    M.left(r).fill(T{});
    for (Index k = r - 1; k >= 0; --k) {
      full.reflection(k, M.block(0, k + 1, m, m - k - 1));
      full.reflection_on_right(k, M);
    }
    store<T>(M, C, batch);
  }
  return true;
}

}  // namespace hss
