// Block elimination without delayed pivots; the twin of elimination.py.
//
// Exchanging the pivots of M = [[M₁₁, M₁₂], [M₂₁, P]] one by one (Gauss-Jordan) leaves
// [[M₁₁ − M₁₂ P⁻¹ M₂₁, M₁₂ P⁻¹], [P⁻¹ M₂₁, −P⁻¹]], which is all that a node needs.
#pragma once

#include <cmath>
#include <vector>

#include "eigh.hpp"

namespace hss {

// What the pivots of a stack add up to, and what tells whether they were safe.
struct Pivots {
  double log = 0;       // Of the determinant's magnitude.
  double turn = 0;      // Its argument, in multiples of π.
  double negative = 0;  // The number of negative pivots.
  bool definite = true;
  double inverse = 0, multiplier = 0, schur = 0;  // The largest entries.
};

// The product of one batch's pivots, free of overflow.
template <class T>
struct Determinant {
  T sign = one<T>();
  Real mantissa = splat(1), negative{};
  Mask exponent{};

  void include(const T& pivot) {
    sign = sign * phase(pivot);
    negative += select(real(pivot) < 0, splat(1), Real{});
    mantissa *= abs(pivot);
    const Real scale = reciprocal_power_of_two(mantissa);
    mantissa *= scale;
    exponent -= (Mask(scale) >> 52) - 1023;
  }

  void add_to(Pivots& total, Index lanes, Index size) const {
    constexpr double PI = 3.14159265358979323846;
    for (Index lane = 0; lane < lanes; ++lane) {
      double imaginary = 0;
      if constexpr (IS_COMPLEX<T>) imaginary = sign.im[lane];
      total.log += std::log(mantissa[lane]) +
                   std::log(2.0) * static_cast<double>(exponent[lane]);
      total.turn += std::atan2(imaginary, real(sign)[lane]) / PI;
      total.negative += negative[lane];
      total.definite &=
          negative[lane] == 0 || negative[lane] == static_cast<double>(size);
    }
  }
};

// Exchange the pivots from r on of a Hermitian M (m × m), in its lower triangle.
//
// A pivot d takes its column c out of M, puts −1 in d's place in c, and subtracts
// c cᴴ / d from M. A few such updates wait for each other, and share a pass.
template <class T>
void exchange_hermitian(View<T> M, Index r, Determinant<T>& determinant) {
  constexpr Index WIDTH = 4;
  const Index m = M.rows;
  const Matrix<T> taken(m, WIDTH);
  for (Index first = r; first < m; first += WIDTH) {
    std::array<Real, WIDTH> inverses{};
    const auto update = [&](Index j, Index top, T* column) {
      std::array<const T*, WIDTH> columns{};
      std::array<T, WIDTH> factors{};
      Mask live{};
      for (Index k = 0; k < WIDTH; ++k) {
        columns[k] = &taken(top, k);
        factors[k] = -conj(taken(j, k)) * inverses[k];
        live |= size_of(factors[k]) != 0;
      }
      if (any(live)) add_columns(m - top, columns, factors, column + top);
    };
    taken.fill(T{});
    for (Index p = first; p < std::min(first + WIDTH, m); ++p) {
      T* c = taken.column(p - first);
      for (Index i = 0; i < p; ++i) c[i] = conj(std::exchange(M(p, i), T{}));
      for (Index i = p; i < m; ++i) c[i] = std::exchange(M(i, p), T{});
      update(p, 0, c);
      determinant.include(from_real<T>(real(c[p])));
      inverses[p - first] = 1 / real(c[p]);
      taken.block(p, 0, 1, WIDTH).fill(T{});
      c[p] = -one<T>();
    }
    for (Index j = 0; j < m; ++j) update(j, j, M.column(j));
  }
  mirror(M);
}

// The same for any matrix, with partial pivoting among the rows from r on.
template <class T>
void exchange(View<T> M, Index r, Determinant<T>& determinant) {
  const Index m = M.rows;
  const Matrix<Real> chosen(m);
  for (Index p = r; p < m; ++p) {
    Real best = size_of(M(p, p));
    Real& row = chosen(p, 0) = splat(static_cast<double>(p));
    for (Index i = p + 1; i < m; ++i) {
      row = select(size_of(M(i, p)) > best, splat(static_cast<double>(i)), row);
      best = max(size_of(M(i, p)), best);
    }
    for (Index lane = 0; lane < LANES; ++lane)
      if (const auto other = static_cast<Index>(row[lane]); other != p)
        for (Index j = 0; j < m; ++j) swap_lane(M(p, j), M(other, j), lane);
    determinant.include(select(row == static_cast<double>(p), M(p, p), -M(p, p)));
    const T inverse = conj(phase(M(p, p))) / abs(M(p, p));
    for (Index j = 0; j < m; ++j) {
      if (j == p) continue;
      const T factor = M(p, j) * inverse;
      axpy(m, -factor, M.column(p), M.column(j));
      M(p, j) = factor;
    }
    for (Index i = 0; i < m; ++i) M(i, p) = M(i, p) * inverse;
    M(p, p) = -inverse;
  }
  for (Index p = m - 1; p >= r; --p)
    for (Index lane = 0; lane < LANES; ++lane)
      if (const auto other = static_cast<Index>(chosen(p, 0)[lane]); other != p)
        for (Index i = 0; i < m; ++i) swap_lane(M(i, p), M(i, other), lane);
}

// A unitary [Z, P] that completes an orthonormal Z. Z = Q R leaves R diagonal.
template <class T>
struct Completion : QR<T> {
  using QR<T>::QR;

  void load_basis(const Stack& Z, Index batch) {
    load<T>(Z, batch, this->factors);
    this->factor();
  }
  [[nodiscard]] T determinant() const {
    T product = one<T>();
    for (Index k = 0; k < this->steps; ++k) product = product * -this->diagonal(k, 0);
    return product;
  }
  // The new basis [Z, P] [I; −X], for X of the rows past the rank.
  template <Op op>
  void reduced_basis(View<T> X, View<T> out) const {
    const Index r = this->steps;
    out.fill(T{});
    for (Index j = 0; j < r; ++j) {
      out(j, j) = this->diagonal(j, 0);
      for (Index i = r; i < out.rows; ++i) out(i, j) = -entry<op>(X, i - r, j);
    }
    for (Index k = r - 1; k >= 0; --k) this->reflection(k, out);
  }
};

// Reflection k of both sides: M ← H_left M H_right, but for the first k columns. A
// Hermitian M keeps only its lower half.
template <class T>
void reflect_block(const QR<T>& left, const QR<T>& right, Index k, View<T> M) {
  const Index rest = M.rows - k;
  if (&left != &right) {
    left.reflection(k, M.block(0, k, M.rows, rest));
    right.reflection_on_right(k, M);
    return;
  }
  reflect_both_sides(&left.factors(k, k), left.tau(k, 0), M.block(k, k, rest, rest),
                     left.work.data);
}

// M ← Qᴴ M Q', for the Q of the left side and the Q' of the right.
template <class T>
void reflect_inward(const QR<T>& left, const QR<T>& right, View<T> M) {
  for (Index k = 0; k < left.steps; ++k) {
    left.reflection(k, M.left(k));
    reflect_block(left, right, k, M);
  }
  if (&left == &right) mirror(M);
}

// Eliminate all that is orthogonal to the bases.
//   in:  D (count, m, m), U and V (count, m, r)
//   out: schur (count, r, r); and in `kept`, unless that is empty, the inverse's
//        C (count, m, m) and its bases (count, m, r): one if Hermitian, or else two
template <class T>
Pivots eliminate(const Stack& D, const Stack& U, const Stack& V, bool hermitian,
                 const Stack& schur, const std::vector<Stack>& kept) {
  const Index m = U.rows;
  const Index r = U.columns;
  Completion<T> left(m, r);
  Completion<T> own(m, r);
  const Completion<T>& right = hermitian ? left : own;
  const Matrix<T> M(m, m);
  const Matrix<T> basis(m, r);
  const View<T> X = M.block(r, 0, m - r, r);
  const View<T> Y = M.block(0, r, r, m - r);
  const View<T> P = M.block(r, r, m - r, m - r);
  Pivots total;
  for (Index batch = 0; batch < D.batches(); ++batch) {
    Determinant<T> determinant;
    load<T>(D, batch, M, hermitian ? Part::LOWER : Part::ALL);
    left.load_basis(U, batch);
    if (!hermitian) own.load_basis(V, batch);
    reflect_inward<T>(left, right, M);
    for (Index k = 0; k < r; ++k)
      for (Index i = 0; i < m; ++i) M(k, i) = M(k, i) * conj(left.diagonal(k, 0));
    for (Index k = 0; k < r; ++k)
      for (Index i = 0; i < m; ++i) M(i, k) = M(i, k) * right.diagonal(k, 0);
    if (hermitian) {
      exchange_hermitian<T>(M, r, determinant);
    } else {
      determinant.sign = left.determinant() * conj(right.determinant());
      exchange<T>(M, r, determinant);
    }
    determinant.add_to(total, D.filled(batch), m - r);
    total.inverse = std::max(total.inverse, largest_lane(P.largest()));
    total.multiplier =
        std::max(total.multiplier, largest_lane(max(X.largest(), Y.largest())));
    total.schur = std::max(total.schur, largest_lane(M.block(0, 0, r, r).largest()));
    store(M.block(0, 0, r, r), schur, batch);
    if (kept.empty()) continue;

    right.template reduced_basis<Op::N>(X, basis);
    store<T>(basis, kept[1], batch);
    if (!hermitian) {
      left.template reduced_basis<Op::H>(Y, basis);
      store<T>(basis, kept[2], batch);
    }
    P.scale(splat(-1));
    M.left(r).fill(T{});
    Y.fill(T{});
    for (Index k = r - 1; k >= 0; --k) reflect_block<T>(right, left, k, M);
    if (hermitian) mirror<T>(M);
    store<T>(M, kept[0], batch);
  }
  return total;
}

}  // namespace hss
