// The weighted blocks f[λ, μ] Z S N of a node; the twin of weights.py.
#pragma once

#include "products.hpp"

namespace hss {

// The support points, with one row of `table` for every term.
struct Support {
  static constexpr Index POINT = 0, RADIUS = 1, OFFSET = 2, NEAR = 3, LOCAL = 4,
                         MIX = 12;
  const Double* table;
  Index terms, parts;

  [[nodiscard]] const Double* term(Index t) const { return table + t * (MIX + parts); }

  // g[x, μ] for one term. The columns of `points` are x, then the functions' parts.
  void divided_differences(Index t, View<Real> points, Real* out) const {
    const Double* row = term(t);
    for (Index i = 0; i < points.rows; ++i) {
      Real rise = splat(-row[OFFSET]);
      for (Index p = 0; p < parts; ++p) rise += points(i, p + 1) * row[MIX + p];
      const Real run = points(i, 0) - row[POINT];
      const Mask close = abs(run) < row[NEAR];
      out[i] = rise / run;
      if (!any(close)) continue;
      Real local{};
      const Real position = run / row[NEAR];
      for (Index k = MIX - 1; k >= LOCAL; --k) local = local * position + row[k];
      out[i] = select(close, local, out[i]);
    }
  }
};

// For each term, mass = S N with N Nᴴ = (I + XᴴX)⁻¹ and X = Z S / hypot(λ − μ, radius).
// Gram-Schmidt on [X; I] finds N where I would be lost in the rounding of XᴴX.
// There are m eigenvalues; Z is m × r, S is r × r, and mass is r × (r · terms).
template <class T>
void spectral_mass(const Support& support, const Real* eigenvalues, View<T> Z,
                   View<T> S, View<T> mass) {
  const Index m = Z.rows;
  const Index r = Z.columns;
  const Matrix<T> Y(m, r);
  const Matrix<T> tall(m + r, r);
  const Matrix<Real> weights(m);
  multiply<Op::N, Op::N, T>(Z, S, Y);
  for (Index t = 0; t < support.terms; ++t) {
    const Double* row = support.term(t);
    const View<T> out = mass.block(0, t * r, r, r);
    if (t > 0 && row[Support::POINT] == support.term(t - 1)[Support::POINT]) {
      out.assign(mass.block(0, (t - 1) * r, r, r));
      continue;
    }
    const double unit = 1 / row[Support::RADIUS];
    for (Index i = 0; i < m; ++i)
      weights(i, 0) =
          unit / sqrt(squared((eigenvalues[i] - row[Support::POINT]) * unit) + 1);
    tall.block(m, 0, r, r).set_identity();
    for (Index j = 0; j < r; ++j) {
      T* column = tall.column(j);
      for (Index i = 0; i < m; ++i) column[i] = Y(i, j) * weights(i, 0);
      for (Index p = 0; p < j; ++p)
        axpy(m + j, -dot(m + j, tall.column(p), column), tall.column(p), column);
      tall.block(0, j, m + j + 1, 1).scale(1 / sqrt(squared_norm(m + j + 1, column)));
    }
    multiply(S, tall.block(m, 0, r, r), out);
  }
}

// X = g[x, μ] Z mass, term by term. `points` is m × (1 + parts), Z is m × r, mass is
// r × (r · terms), and X is m × (r · terms).
template <class T>
void weighted_blocks(const Support& support, View<Real> points, View<T> Z, View<T> mass,
                     View<T> X) {
  const Matrix<Real> differences(Z.rows);
  multiply(Z, mass, X);
  for (Index t = 0; t < support.terms; ++t) {
    support.divided_differences(t, points, differences.data);
    for (Index j = t * Z.columns; j < (t + 1) * Z.columns; ++j)
      for (Index i = 0; i < Z.rows; ++i) X(i, j) = X(i, j) * differences(i, 0);
  }
}

}  // namespace hss
