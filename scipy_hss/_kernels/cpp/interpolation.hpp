// The interpolative decomposition of one real block; the twin of interpolation.py.
#pragma once

#include <cmath>
#include <numeric>

#include "block.hpp"
#include "products.hpp"

namespace hss {

// Stores to memory limit the speed, so one update of the rows serves this many pivots.
constexpr Index PENDING = 4;

inline double sum_of_lanes(Real x) {
  double sum = 0;
  for (Index lane = 0; lane < LANES; ++lane) sum += x[lane];
  return sum;
}

// The weighted rows of a block, each as a column of vectors: first the entries to fit,
// then those to test, both padded with zeros. They are scaled if squares could leave
// the range.
struct WeightedRows : Matrix<Real> {
  Index fitted;
  double scale = 1;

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
    const double largest = largest_lane(most);
    if (1e-20 < largest && largest < 1e20) return;
    scale = reciprocal_power_of_two(splat(largest))[0];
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

  // Subtract multiples of up to PENDING other rows from row i. Return what its product
  // with itself then is.
  double subtract(const Block factors, const Index* others, Index i) const {
    std::array<const Real*, PENDING> x{};
    std::array<Real, PENDING> f{};
    for (Index l = 0; l < PENDING; ++l) {
      x[l] = column(others[l < factors.columns ? l : 0]);
      f[l] = splat(l < factors.columns ? -factors(0, l) : 0);
    }
    add_columns(rows, x, f, column(i));
    return product(i, i);
  }

  static Index vectors(Index entries) { return (entries + LANES - 1) / LANES; }
  [[nodiscard]] double product(Index i, Index j) const {
    return sum_of_lanes(dot(fitted, column(i), column(j)));
  }

  // Put the products of row i with some others in `out`. Several share each load of it.
  void products(Index i, const Index* others, Index count, double* out) const {
    constexpr Index WIDTH = 8;
    const Real* x = column(i);
    for (Index first = 0; first < count; first += WIDTH) {
      const Real* y[WIDTH];
      for (Index l = 0; l < WIDTH; ++l)
        y[l] = column(others[std::min(first + l, count - 1)]);
      Real sums[WIDTH] = {};
      for (Index j = 0; j < fitted; ++j)
#pragma GCC unroll 8
        for (Index l = 0; l < WIDTH; ++l) sums[l] += x[j] * y[l][j];
      for (Index l = 0; l < std::min(WIDTH, count - first); ++l)
        out[first + l] = sum_of_lanes(sums[l]);
    }
  }
};

struct Skeleton {
  std::vector<Index> pivots;
  Index rank;
  double cut;
};

// Make row p orthogonal to the pending pivots, whose first multiples are in `factors`.
// A second round is needed, since the other rows still hold much of those pivots.
inline double finish_pivot(const WeightedRows& X, const Block& factors,
                           const Index* pending, const double* norms, Index p) {
  X.subtract(factors, pending, p);
  std::array<double, PENDING> more{};
  for (Index l = 0; l < factors.columns; ++l)
    factors(0, l) += more[l] = X.product(pending[l], p) / norms[pending[l]];
  return X.subtract({more.data(), 1, factors.columns, 0, 1}, pending, p);
}

// Pivoted Gram-Schmidt, until the other rows are within `cut`, or `floor` times the
// first. It leaves the multiples in `factors`, and in X the error of the other rows.
inline Skeleton choose_rows(const WeightedRows& X, Index most, double cut, double floor,
                            const Block& factors) {
  // Squared norms that were lowered by subtraction are good down to this share.
  constexpr double RELIABLE = 1e-10;
  const Index m = X.columns;
  Skeleton out{std::vector<Index>(m), 0, std::max(cut, TINY)};
  std::vector<Index>& pivots = out.pivots;
  std::iota(pivots.begin(), pivots.end(), 0);
  std::vector<double> norms(m);
  std::vector<double> products(m);
  for (Index i = 0; i < m; ++i) norms[i] = X.product(i, i);

  Index& k = out.rank;
  for (Index first = 0;; first = k) {
    const auto pending = [&](Index i) { return factors.part(i, first, 1, k - first); };
    for (; k < std::min(most, first + PENDING); ++k) {
      std::swap(pivots[k], *std::max_element(
                               pivots.begin() + k, pivots.end(),
                               [&](Index i, Index j) { return norms[i] < norms[j]; }));
      const Index p = pivots[k];
      const double size = std::sqrt(norms[p]) / X.scale;
      if (k == 0) out.cut = std::max(out.cut, floor * size);
      if (!(size > out.cut) || norms[p] < RELIABLE * norms[pivots[first]]) break;
      if (k > first)
        norms[p] = finish_pivot(X, pending(p), &pivots[first], norms.data(), p);
      X.products(p, pivots.data() + k + 1, m - k - 1, products.data());
      for (Index next = k + 1; next < m; ++next) {
        const Index i = pivots[next];
        const double product = products[next - k - 1];
        factors(i, k) = product / norms[p];
        norms[i] -= factors(i, k) * product;
      }
    }
    if (k == first) return out;
    for (Index next = k; next < m; ++next)
      norms[pivots[next]] =
          X.subtract(pending(pivots[next]), &pivots[first], pivots[next]);
  }
}

// Fit the columns before `split`, and test the others.
//   in:  A m × n, row_weights m, column_weights n
//   out: basis m × m, of which `rank` columns are filled, weights m, misses n − split
inline Skeleton interpolate(const Block& A, const Double* row_weights,
                            const Double* column_weights, Index split, double cut,
                            double floor, const Block& basis, Double* weights,
                            Double* misses) {
  const Index m = A.rows;
  const WeightedRows X(A, row_weights, column_weights, split);
  Skeleton out = choose_rows(X, std::min(m, split), cut, floor, basis);
  const std::vector<Index>& pivots = out.pivots;
  const Index k = out.rank;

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
