// The interpolative decomposition of one real block; the twin of interpolation.py.
#pragma once

#include <cmath>
#include <numeric>

#include "block.hpp"
#include "products.hpp"

namespace hss {

inline double sum_of_lanes(Real x) {
  double sum = 0;
  for (Index lane = 0; lane < LANES; ++lane) sum += x[lane];
  return sum;
}

// The weighted rows of a block, each as a column of vectors: first the entries to fit,
// then those to test, both padded with zeros. The largest entry is about 1.
struct WeightedRows : Matrix<Real> {
  Index fitted;
  double scale;

  WeightedRows(const Block& A, const Double* row_weights, const Double* column_weights,
               Index split)
      : Matrix<Real>(vectors(split) + vectors(A.columns - split), A.rows),
        fitted(vectors(split)) {
    Real most{};
    for (Index i = 0; i < A.rows; ++i) {
      const Real a =
          weigh(A.part(i, 0, 1, split), column_weights, row_weights[i], column(i));
      const Real b = weigh(A.part(i, split, 1, A.columns - split),
                           column_weights + split, row_weights[i], column(i) + fitted);
      most = max(most, max(a, b));
    }
    scale = reciprocal_power_of_two(splat(largest_lane(most)))[0];
    View<Real>::scale(splat(scale));
  }

  // Put a weighted row into vectors, and return their largest magnitudes.
  static Real weigh(const Block row, const Double* weights, double weight, Real* out) {
    Real most{};
    for (Index j = 0; j < row.columns; j += LANES) {
      Real x{};
      if (row.column_stride == 1 && j + LANES <= row.columns) {
        x = load_unaligned(row.data + j) * load_unaligned(weights + j);
      } else {
        for (Index lane = 0; lane < std::min(LANES, row.columns - j); ++lane)
          x[lane] = row(0, j + lane) * weights[j + lane];
      }
      out[j / LANES] = x * weight;
      most = max(most, abs(x * weight));
    }
    return most;
  }

  // Subtract a multiple of row p from row i, in the entries to fit. Return what
  // `product(i, i)` then would.
  [[nodiscard]] double subtract(double factor, Index p, Index i) const {
    const Real* x = column(p);
    Real* y = column(i);
    std::array<Real, 4> sums{};
    Index j = 0;
    for (; j + 4 <= fitted; j += 4)
      for (Index k = 0; k < 4; ++k) sums[k] += squared(y[j + k] -= factor * x[j + k]);
    for (; j < fitted; ++j) sums[0] += squared(y[j] -= factor * x[j]);
    return sum_of_lanes((sums[0] + sums[1]) + (sums[2] + sums[3]));
  }

  // Do so in WIDTH vectors of the entries to test, for several rows at once.
  template <Index WIDTH>
  void subtract_some(const Block factors, const Index* others, Index i, Index j) const {
    Real sums[WIDTH];
    std::copy_n(column(i) + j, WIDTH, sums);
    for (Index l = 0; l < factors.columns; ++l)
#pragma GCC unroll 4
      for (Index w = 0; w < WIDTH; ++w)
        sums[w] -= factors(0, l) * column(others[l])[j + w];
    std::copy_n(sums, WIDTH, column(i) + j);
  }

  void subtract_tested(const Block& factors, const Index* others, Index i) const {
    Index j = fitted;
    for (; j + 4 <= rows; j += 4) subtract_some<4>(factors, others, i, j);
    for (; j < rows; ++j) subtract_some<1>(factors, others, i, j);
  }

  static Index vectors(Index entries) { return (entries + LANES - 1) / LANES; }
  [[nodiscard]] double product(Index i, Index j) const {
    return sum_of_lanes(dot(fitted, column(i), column(j)));
  }
};

struct Skeleton {
  std::vector<Index> pivots;
  Index rank;
  double cut;
};

// Pivoted Gram-Schmidt, until the other rows are within `cut`, or `floor` times the
// first. What it leaves of the tested entries is the error of interpolating them.
inline Skeleton interpolate(const Block& A, const Double* row_weights,
                            const Double* column_weights, Index split, double cut,
                            double floor, const Block& basis, Double* weights,
                            Double* misses) {
  const Index m = A.rows;
  const WeightedRows X(A, row_weights, column_weights, split);
  Skeleton out{std::vector<Index>(m), 0, std::max(cut, TINY)};
  std::vector<Index>& pivots = out.pivots;
  std::iota(pivots.begin(), pivots.end(), 0);
  std::vector<double> norms(m);
  for (Index i = 0; i < m; ++i) norms[i] = X.product(i, i);

  Index& k = out.rank;
  for (; k < std::min(m, split); ++k) {
    std::swap(pivots[k],
              *std::max_element(pivots.begin() + k, pivots.end(),
                                [&](Index i, Index j) { return norms[i] < norms[j]; }));
    const Index p = pivots[k];
    const double size = std::sqrt(norms[p]) / X.scale;
    if (k == 0) out.cut = std::max(out.cut, floor * size);
    if (!(size > out.cut)) break;
    for (Index next = k + 1; next < m; ++next) {
      const Index i = pivots[next];
      basis(i, k) = X.product(p, i) / norms[p];
      norms[i] = X.subtract(basis(i, k), p, i);
    }
  }

  for (Index next = 1; next < m; ++next)
    X.subtract_tested(basis.part(pivots[next], 0, 1, std::min(next, k)), pivots.data(),
                      pivots[next]);
  for (Index j = 0; j < A.columns - split; ++j) misses[j] = 0;
  for (Index next = k; next < m; ++next) {
    const Index i = pivots[next];
    const auto* tested = reinterpret_cast<const double*>(X.column(i) + X.fitted);
    const double unit = 1 / std::max(X.scale * out.cut, TINY);
    for (Index j = 0; j < A.columns - split; ++j)
      misses[j] += (tested[j] * unit) * (tested[j] * unit);
    // From multiples of the orthogonalized rows to those of the unweighted ones.
    for (Index j = k - 1; j >= 0; --j) {
      const double factor = basis(i, j);
      for (Index l = 0; l < j; ++l) basis(i, l) -= factor * basis(pivots[j], l);
      basis(i, j) = factor * row_weights[pivots[j]] / row_weights[i];
    }
  }
  for (Index j = 0; j < k; ++j)
    for (Index l = 0; l < k; ++l) basis(pivots[j], l) = j == l ? 1 : 0;
  for (Index i = 0; i < m; ++i) weights[i] = 0;
  for (Index j = 0; j < k; ++j) {
    double sum = 0;
    for (Index i = 0; i < m; ++i)
      sum += (basis(i, j) * row_weights[i]) * (basis(i, j) * row_weights[i]);
    weights[pivots[j]] = std::sqrt(sum);
  }
  return out;
}

}  // namespace hss
