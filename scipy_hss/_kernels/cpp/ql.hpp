// The implicit QL iteration on a real symmetric tridiagonal matrix.
//
// The lanes sweep together, but each works on the eigenvalue that it has come to.
#pragma once

#include <utility>
#include <vector>

#include "matrix.hpp"

namespace hss {

// Rotations of neighbouring columns of Q, put off until several sweeps can be applied
// to a few rows in the cache. Their cosines are collected in a scale for each column,
// which halves the work (fast Givens rotations) and rounds no more.
class Rotations {
 public:
  explicit Rotations(View<Real> Q)
      : Q_(Q), scales_(Q.columns), factors_(2 * Q.columns, MOST_SWEEPS) {
    scales_.fill(splat(1));
  }

  // Rotate column i and the next. Within a sweep, i falls.
  void add(Index i, Real cosine, Real sine) {
    const Real c = select(abs(cosine) < LEAST_COSINE, splat(LEAST_COSINE), cosine);
    const Real x = scales_(i, 0);
    const Real y = scales_(i + 1, 0);
    const Real common = sine / (c * x * y);
    factors_(2 * i, count_) = common * (y * y);
    factors_(2 * i + 1, count_) = common * (x * x);
    scales_(i, 0) = c * x;
    scales_(i + 1, 0) = c * y;
    tiny_ |= (abs(c * x) < LEAST_SCALE) | (abs(c * y) < LEAST_SCALE);
  }

  void end_sweep(Index first, Index last) {
    spans_[count_++] = {first, last};
    if (any(tiny_)) {
      finish();
    } else if (count_ == MOST_SWEEPS) {
      apply();
    }
  }

  // Bring Q up to date.
  void finish() {
    apply();
    for (Index j = 0; j < Q_.columns; ++j)
      Q_.block(0, j, Q_.rows, 1).scale(scales_(j, 0));
    scales_.fill(splat(1));
    tiny_ = Mask{};
  }

 private:
  static constexpr Index MOST_SWEEPS = 6;  // It is even.
  // The first is far below rounding. With the second, one sweep cannot underflow.
  static constexpr double LEAST_COSINE = 1e-20, LEAST_SCALE = 1e-80;

  // Two sweeps at once, the second a column behind, which halves the stores.
  template <Index ROWS>
  void apply_to_rows(Index row) const {
    const View<Real> Q = Q_.block(row, 0, ROWS, Q_.columns);
    for (Index sweep = 0; sweep < count_; sweep += 2) {
      const auto [first, last] = spans_[sweep];
      const Real* a = factors_.column(sweep);
      const Real* b = factors_.column(sweep + 1);
      Real ahead[ROWS];
      Real behind[ROWS];
#pragma GCC unroll 4
      for (Index k = 0; k < ROWS; ++k) {
        ahead[k] = Q(k, last);
        behind[k] = rotate(Q(k, last - 1), ahead[k], a[2 * last - 2], a[2 * last - 1]);
      }
      for (Index i = last - 2; i >= first; --i) {
        const Real f[4] = {a[2 * i], a[2 * i + 1], b[2 * i + 2], b[2 * i + 3]};
#pragma GCC unroll 4
        for (Index k = 0; k < ROWS; ++k)
          Q(k, i + 2) =
              rotate(rotate(Q(k, i), ahead[k], f[0], f[1]), behind[k], f[2], f[3]);
      }
#pragma GCC unroll 4
      for (Index k = 0; k < ROWS; ++k) {
        Q(k, first + 1) = rotate(ahead[k], behind[k], b[2 * first], b[2 * first + 1]);
        Q(k, first) = behind[k];
      }
    }
  }

  // Return the new right entry of a pair, and leave the new left one in its place.
  static Real rotate(Real left, Real& right, Real alpha, Real beta) {
    const Real old = right;
    right = left - alpha * old;
    return old + beta * left;
  }

  // Let a sweep reach over more columns, which it leaves alone.
  void widen(Index sweep, Index first, Index last) {
    Real* factors = factors_.column(sweep);
    std::fill(factors + 2 * first, factors + 2 * spans_[sweep].first, Real{});
    std::fill(factors + 2 * spans_[sweep].second, factors + 2 * last, Real{});
    spans_[sweep] = {first, last};
  }

  void apply() {
    if (count_ % 2 != 0)
      spans_[count_] = {spans_[count_ - 1].first, spans_[count_ - 1].first};
    for (Index sweep = 0; sweep < count_; sweep += 2) {
      const Index first = std::min(spans_[sweep].first, spans_[sweep + 1].first);
      const Index last = std::max(spans_[sweep].second, spans_[sweep + 1].second);
      widen(sweep, first, last);
      widen(sweep + 1, first, last);
    }
    Index row = 0;
    for (; row + 4 <= Q_.rows; row += 4) apply_to_rows<4>(row);
    for (; row + 2 <= Q_.rows; row += 2) apply_to_rows<2>(row);
    if (row < Q_.rows) apply_to_rows<1>(row);
    count_ = 0;
  }

  View<Real> Q_;
  Matrix<Real> scales_, factors_;
  std::array<std::pair<Index, Index>, MOST_SWEEPS> spans_{};
  Index count_ = 0;
  Mask tiny_{};
};

// In each lane, the rows from `first` to `last` of the first block that has not split.
// A lane that has converged has first > last.
struct Unreduced {
  Real first, last;

  // Entries of e count as zero below the rounding of their neighbours plus `floor`.
  Unreduced(Index start, Index m, const Real* d, Real* e, Real floor)
      : first(splat(static_cast<double>(m))), last() {
    Real row = first - 1;
    Real split = row;
    for (Index i = m - 2; i >= start; --i) {
      row -= 1;
      const Mask zero = abs(e[i]) <= EPS / 2 * (abs(d[i]) + abs(d[i + 1]) + floor);
      e[i] = select(zero, Real{}, e[i]);
      split = select(zero, row, split);
      first = select(zero, first, row);
      last = select(zero, last, split);
    }
  }

  [[nodiscard]] Real gather(const Real* x, Real rows) const {
    Real out{};
    for (Index lane = 0; lane < LANES; ++lane)
      out[lane] =
          x[first[lane] < last[lane] ? static_cast<Index>(rows[lane]) : 0][lane];
    return out;
  }
};

// One sweep with Wilkinson's shift. The lanes' blocks lie between rows `low` and
// `high`.
inline void ql_sweep(const Unreduced& block, Index low, Index high, Real* d, Real* e,
                     Rotations& rotations) {
  const Real top = block.gather(d, block.first);
  const Real beside = block.gather(e, block.first);
  Real g = (block.gather(d, block.first + 1) - top) / (2 * beside);
  const Real root = sqrt(g * g + 1);
  g = block.gather(d, block.last) - top + beside / (g + select(g < 0, -root, root));
  Real s = splat(1);
  Real c = splat(1);
  Real p{};
  Real row = splat(static_cast<double>(high));
  for (Index i = high - 1; i >= low; --i) {
    const Mask inner = row < block.last;
    row -= 1;
    const Mask active = (row < block.last) & (row >= block.first);
    const Real f = s * e[i];
    const Real b = c * e[i];
    const Real square = f * f + g * g;
    const Real r = sqrt(square);
    const Mask rotates = active & (square > TINY);
    // The quotients need not wait for the root.
    const Real sine = select(rotates, f / square * r, Real{});
    c = select(rotates, g / square * r, splat(1));
    const Real shifted = d[i + 1] - p;
    const Real t = (d[i] - shifted) * sine + c * (2 * b);
    p = sine * t;
    g = select(active, c * t - b, g);
    s = select(active, sine, s);
    d[i + 1] = shifted + p;
    e[i + 1] = select(active & inner, r, e[i + 1]);
    e[i] = select(row == block.first, g, e[i]);
    rotations.add(i, c, sine);
  }
  d[low] -= p;
  rotations.end_sweep(low, high);
}

// Turn d into the eigenvalues of tridiag(e, d, e), whose norm is about 1 or more, and
// multiply Q by the eigenvectors. d and e have m entries, and Q has m columns.
inline void ql(Real* d, Real* e, View<Real> Q) {
  constexpr double MOST_SWEEPS = 60;
  constexpr double FIRST_FLOOR = 1e-3;
  const Index m = Q.columns;
  Rotations rotations(Q);
  Real floor = splat(FIRST_FLOOR);
  Real first = splat(-1);
  Real sweeps{};
  for (Index low = 0;;) {
    const Unreduced block(low, m, d, e, floor);
    low = static_cast<Index>(-largest_lane(-block.first));
    if (low == m) break;
    sweeps = select((block.first == first) & (first < block.last), sweeps + 1, Real{});
    if (any(sweeps > MOST_SWEEPS)) throw NoConvergence();
    // Rounding in the large entries can keep a tiny eigenvalue from splitting off. So
    // what counts as negligible grows, up to rounding in the norm.
    const Real raised = -max(-4 * floor, splat(-2.0 * static_cast<double>(m)));
    floor = select(sweeps > 3, raised, splat(FIRST_FLOOR));
    first = block.first;
    ql_sweep(block, low, static_cast<Index>(largest_lane(block.last)), d, e, rotations);
  }
  rotations.finish();
}

}  // namespace hss
