// A real tridiagonal matrix with separated eigenvalues, by twisted factorizations.
//
// At 32 rows this saves a third of the time of QL with its rotations, and at 64
// nothing. No step is safeguarded: the result is checked instead, and QL serves where
// that fails.
#pragma once

#include "products.hpp"

namespace hss {

// The matrix tridiag(e, d, e), whose largest entry is about 1. Its last e is zero.
class Twisted {
 public:
  Twisted(Index size, const Real* diagonal, const Real* beside)
      : m_(size), d_(diagonal), e_(beside), down_(size, GROUP), up_(size, GROUP) {}

  // Tell whether x and Q now hold the eigenvalues and the eigenvectors.
  [[nodiscard]] bool solve(Real* x, View<Real> Q) const {
    if (m_ < 2 * GROUP || m_ > MOST_ROWS) return false;
    for (Index i = 0; i + 1 < m_; ++i)
      if (!all(e_[i] > LEAST_GAP)) return false;
    estimate(x);
    for (Index j = 1; j < m_; ++j) {
      Mask apart = ~Mask{};
      for (Index i = 0; i < j; ++i) apart &= abs(x[i] - x[j]) > LEAST_GAP;
      if (!all(apart)) return false;
    }
    const Matrix<Real> V(m_, m_);
    for (Index next = 0; next < m_; next += GROUP) {
      const Index j = std::min(next, m_ - GROUP);
      refine(x + j);
      factor(x + j);
      if (!all(vectors(x + j, V.block(0, j, m_, GROUP)) < RESIDUAL)) return false;
    }
    return orthonormalize(V, Q);
  }

 private:
  // So many eigenvalues at a time hide the latency of each one's recurrence.
  static constexpr Index GROUP = 4;
  static constexpr Index MOST_ROWS = 64;
  static constexpr double LEAST_GAP = 1e-6, RESIDUAL = 8 * EPS;
  // One step of orthogonalization leaves the square of the vectors' overlap.
  static constexpr double MOST_OVERLAP = 1e-9;
  // This stands in for a divisor that vanishes.
  static constexpr double NUDGE = 1e-100;
  using Group = std::array<Real, GROUP>;

  [[nodiscard]] Real above(Index i) const { return i > 0 ? e_[i - 1] : Real{}; }

  // The eigenvalues to about half their digits or more, by QL without square roots.
  void estimate(Real* x) const {
    constexpr double SPLIT = 1e-14;
    // A shift that is a round number gives zero pivots.
    constexpr double OFFSET = 1e-11;
    constexpr int MOST_SWEEPS = 12;
    Real* squares = down_.data;
    std::copy_n(d_, m_, x);
    for (Index i = 0; i < m_; ++i) squares[i] = e_[i] * e_[i];
    for (Index top = 0; top + 1 < m_; ++top) {
      for (int sweep = 0; sweep < MOST_SWEEPS && any(squares[top] > SPLIT); ++sweep) {
        // A lane that is done with this eigenvalue aims at the next.
        const Mask done = squares[top] <= SPLIT;
        const Real first = select(done, x[top + 1], x[top]);
        const Real second = select(done, x[std::min(top + 2, m_ - 1)], x[top + 1]);
        const Real square = select(done, squares[top + 1], squares[top]);
        squares[top] = select(done, Real{}, squares[top]);
        const Real half = (second - first) / 2;
        const Real root = sqrt(half * half + square) + NUDGE;
        const Real shift = first - square / (half + select(half < 0, -root, root));
        root_free_sweep(m_ - top, shift + OFFSET, x + top, squares + top);
      }
    }
  }

  static void root_free_sweep(Index n, Real shift, Real* x, Real* squares) {
    Real gamma = x[n - 1] - shift;
    Real p = gamma * gamma;
    Real squared_sine{};
    for (Index i = n - 2; i >= 0; --i) {
      const Real r = p + squares[i];
      const Real inverse = 1 / (r * p);
      const Real numerator = p * (x[i] - shift) - squares[i] * gamma;
      const Real next = numerator * (p * inverse);
      squares[i + 1] = squared_sine * r;
      squared_sine = squares[i] * (p * inverse);
      x[i + 1] = gamma + (x[i] - next);
      gamma = next;
      p = numerator * numerator * inverse;
    }
    squares[0] = squared_sine * p;
    x[0] = shift + gamma;
  }

  // One step of Newton's method on the characteristic polynomial.
  void refine(Real* x) const {
    for (Index k = 0; k < GROUP; ++k) {
      Real value = splat(1);
      Real slope{};
      Real old_value{};
      Real old_slope{};
      for (Index i = 0; i < m_; ++i) {
        const Real shifted = d_[i] - x[k];
        const Real square = squared(above(i));
        const Real next_value = shifted * value - square * old_value;
        const Real next_slope = shifted * slope - (square * old_slope + value);
        old_value = std::exchange(value, next_value);
        old_slope = std::exchange(slope, next_slope);
      }
      x[k] -= value / slope;
    }
  }

  // The ratios of neighbouring entries of the eigenvectors, from the top and the
  // bottom.
  void factor(const Real* x) const {
    Group down{};
    Group up{};
    for (Index i = 0, j = m_ - 1; i < m_; ++i, --j) {
#pragma GCC unroll 4
      for (Index k = 0; k < GROUP; ++k) {
        down_(i, k) = down[k] = e_[i] / (x[k] - d_[i] - above(i) * down[k] + NUDGE);
        up_(j, k) = up[k] = above(j) / (x[k] - d_[j] - e_[j] * up[k] + NUDGE);
      }
    }
  }

  // Join the two at the row that then misses least. Return the residual's Frobenius
  // norm.
  [[nodiscard]] Real vectors(const Real* x, View<Real> V) const {
    Group miss;
    Group row{};
    miss.fill(splat(1));
    for (Index i = 0; i < m_; ++i) {
#pragma GCC unroll 4
      for (Index k = 0; k < GROUP; ++k) {
        const Real own =
            abs(x[k] - d_[i] - above(i) * down_(std::max<Index>(i - 1, 0), k) -
                e_[i] * up_(std::min(i + 1, m_ - 1), k));
        row[k] = select(own < miss[k], splat(static_cast<double>(i)), row[k]);
        miss[k] = select(own < miss[k], own, miss[k]);
      }
    }
    Group entry{};
    for (Index i = m_ - 1; i >= 0; --i)
#pragma GCC unroll 4
      for (Index k = 0; k < GROUP; ++k)
        V(i, k) = entry[k] =
            select(row[k] == static_cast<double>(i), splat(1), entry[k] * down_(i, k));
    Group squared_norms{};
    for (Index i = 0; i < m_; ++i) {
#pragma GCC unroll 4
      for (Index k = 0; k < GROUP; ++k) {
        V(i, k) = entry[k] =
            select(row[k] < static_cast<double>(i), entry[k] * up_(i, k), V(i, k));
        squared_norms[k] += squared(entry[k]);
      }
    }
    Real total{};
    for (Index k = 0; k < GROUP; ++k) {
      V.block(0, k, m_, 1).scale(1 / sqrt(squared_norms[k]));
      total += squared(miss[k]) / squared_norms[k];
    }
    return sqrt(total);
  }

  // Q = V L, where the triangular L undoes the overlaps of V to first order. An overlap
  // times its gap is within the residuals, so those stay small.
  [[nodiscard]] bool orthonormalize(View<Real> V, View<Real> Q) const {
    constexpr Index WIDTH = 3;
    const Matrix<Real> L(m_, m_);
    multiply<Op::H, Op::N, Real>(V, V, L, Part::LOWER);
    Mask small = ~Mask{};
    for (Index j = 0; j < m_; ++j) {
      L(j, j) -= 1;
      for (Index i = j; i < m_; ++i) {
        small &= abs(L(i, j)) < MOST_OVERLAP;
        L(i, j) = -L(i, j);
      }
      L(j, j) = 1 + L(j, j) / 2;
      for (Index i = std::max<Index>(j - WIDTH, 0); i < j; ++i) L(i, j) = Real{};
    }
    if (!all(small)) return false;
    for (Index next = 0; next < m_; next += WIDTH) {
      const Index j = std::min(next, m_ - WIDTH);
      multiply(V.block(0, j, m_, m_ - j), L.block(j, j, m_ - j, WIDTH),
               Q.block(0, j, m_, WIDTH));
    }
    return true;
  }

  Index m_;
  const Real* d_;
  const Real* e_;
  Matrix<Real> down_, up_;
};

}  // namespace hss
