// The phases of the sweep's work on a stack of nodes; the twin of nodes.py.
//
// Shapes are those of one node. It has m rows, a basis of r columns, and a subspace of
// k. `points` holds in each row an x and the `parts` real parts of the functions there.
#pragma once

#include <cmath>
#include <vector>

#include "eigh.hpp"
#include "subspace.hpp"
#include "weights.hpp"

namespace hss {

// D = Q diag(eigenvalues) Qᴴ, and rotated = Qᴴ Z.
//   in:  D m × m, Z m × r
//   out: eigenvalues m × 1, Q m × m, rotated m × r
template <class T>
void diagonalize(const Stack& D, const Stack& Z, const Stack& eigenvalues,
                 const Batches& Q, const Stack& rotated) {
  const Matrix<T> A(D.rows, D.rows);
  const Matrix<T> z(Z.rows, Z.columns);
  const Matrix<T> y(Z.rows, Z.columns);
  const Matrix<Real> values(D.rows);
  for (Index batch = 0; batch < D.batches(); ++batch) {
    load<T>(D, batch, A, Part::LOWER);
    load<T>(Z, batch, z);
    eigh<T>(A, values.data, Q.at<T>(batch));
    multiply<Op::H, Op::N, T>(Q.at<T>(batch), z, y);
    store<Real>(values, eigenvalues, batch);
    store<T>(y, rotated, batch);
  }
}

// Form the weighted blocks, whose range the subspace must hold.
//   in:  points m × (1 + parts), Z m × r, S r × r
//   out: mass r × (r · terms), weighted m × (r · terms)
template <class T>
void weigh(const Support& support, const Stack& points, const Stack& Z, const Stack& S,
           const Batches& mass, const Batches& weighted) {
  const Matrix<Real> x(points.rows, points.columns);
  const Matrix<T> z(Z.rows, Z.columns);
  const Matrix<T> s(S.rows, S.columns);
  for (Index batch = 0; batch < Z.batches(); ++batch) {
    load<Real>(points, batch, x);
    load<T>(Z, batch, z);
    load<T>(S, batch, s);
    spectral_mass<T>(support, x.data, z, s, mass.at<T>(batch));
    weighted_blocks<T>(support, x, z, mass.at<T>(batch), weighted.at<T>(batch));
  }
}

// Fill W with each batch's dominant subspace, and return the ranks.
//   in:  weighted m × (r · terms)
//   out: W m × (greatest rank + 1), whose last column is room for work
template <class T>
std::vector<Index> select_subspaces(const Batches& weighted, double cut,
                                    const Batches& W) {
  const Matrix<T> X(weighted.rows, weighted.columns);
  std::vector<Index> ranks;
  for (Index batch = 0; batch < W.count; ++batch) {
    X.assign(weighted.at<T>(batch));
    const Enough enough{cut, ranks.empty() ? 0 : ranks.back()};
    const auto select = is_large<T>(X) ? subspace_by_panels<T> : subspace_by_columns<T>;
    ranks.push_back(select(X, enough, W.at<T>(batch).left(W.columns - 1)));
  }
  return ranks;
}

// Complete W from each batch's rank, and rotate it so that Wᴴ diag(λ) W = diag(ritz).
//   in:  eigenvalues m × 1, Z m × r
//   out: W m × k, in place; ritz k × 1, embedding = Wᴴ Z k × r
template <class T>
void rayleigh_ritz(const Stack& eigenvalues, const Stack& Z,
                   const std::vector<Index>& ranks, const Batches& W, const Stack& ritz,
                   const Stack& embedding) {
  const Index m = W.rows;
  const Index k = W.columns;
  const Matrix<Real> x(m);
  const Matrix<Real> theta(k);
  const Matrix<T> z(m, Z.columns);
  const Matrix<T> y(k, Z.columns);
  const Matrix<T> work(m, k);
  const Matrix<T> H(k, k);
  const Matrix<T> rotation(k, k);
  std::vector<const T*> columns;
  for (Index batch = 0; batch < W.count; ++batch) {
    const View<T> w = W.at<T>(batch);
    for (Index j = ranks[batch]; j < k; ++j) {
      std::fill_n(w.column(j), m, T{});
      append(w, j, columns);
    }
    load<Real>(eigenvalues, batch, x);
    for (Index j = 0; j < k; ++j)
      for (Index i = 0; i < m; ++i) work(i, j) = w(i, j) * x(i, 0);
    multiply<Op::H, Op::N, T>(w, work, H, Part::LOWER);
    eigh<T>(H, theta.data, rotation);
    work.assign(w);
    multiply<Op::N, Op::N, T>(work, rotation, w);
    load<T>(Z, batch, z);
    multiply<Op::H, Op::N, T>(w, z, y);
    store<Real>(theta, ritz, batch);
    store<T>(y, embedding, batch);
  }
}

// The worst Frobenius norm by which W and the Ritz values miss the weighted blocks.
//   in: points k × (1 + parts), embedding k × r, mass r × (r · terms),
//       weighted m × (r · terms), W m × k
template <class T>
double residual(const Support& support, const Stack& points, const Stack& embedding,
                const Batches& mass, const Batches& weighted, const Batches& W) {
  const Matrix<Real> x(points.rows, points.columns);
  const Matrix<T> z(embedding.rows, embedding.columns);
  const Matrix<T> small(W.columns, mass.columns);
  const Matrix<T> lifted(W.rows, mass.columns);
  double worst = 0;
  for (Index batch = 0; batch < W.count; ++batch) {
    load<Real>(points, batch, x);
    load<T>(embedding, batch, z);
    weighted_blocks<T>(support, x, z, mass.at<T>(batch), small);
    multiply<Op::N, Op::N, T>(W.at<T>(batch), small, lifted);
    worst = std::max(worst,
                     largest_lane(squared_distance<T>(lifted, weighted.at<T>(batch))));
  }
  return std::sqrt(worst);
}

// The worst Frobenius norm by which the weighted blocks differ at two sets of points.
//   in: before and after m × (1 + parts), Z m × r, mass r × (r · terms)
template <class T>
double change(const Support& support, const Stack& before, const Stack& after,
              const Stack& Z, const Batches& mass) {
  const Matrix<Real> x(before.rows, before.columns);
  const Matrix<T> z(Z.rows, Z.columns);
  const Matrix<T> first(Z.rows, mass.columns);
  const Matrix<T> second(Z.rows, mass.columns);
  double worst = 0;
  for (Index batch = 0; batch < mass.count; ++batch) {
    load<T>(Z, batch, z);
    load<Real>(before, batch, x);
    weighted_blocks<T>(support, x, z, mass.at<T>(batch), first);
    load<Real>(after, batch, x);
    weighted_blocks<T>(support, x, z, mass.at<T>(batch), second);
    worst = std::max(worst, largest_lane(squared_distance<T>(first, second)));
  }
  return std::sqrt(worst);
}

// Copy the columns of A and B that count in [A, B] diag(f) [A, B]ᴴ, as they are and
// times f, and return their number. A decaying function leaves few.
template <class T>
Index live_columns(View<T> A, View<T> B, View<Real> f, View<T> plain, View<T> scaled) {
  const Real negligible = EPS * EPS * f.largest();
  Index count = 0;
  for (Index j = 0; j < f.rows; ++j) {
    const Real value = f(j, 0);
    if (!any((value != 0) & ~(abs(value) < negligible))) continue;
    const T* column = j < A.columns ? A.column(j) : B.column(j - A.columns);
    for (Index i = 0; i < A.rows; ++i) {
      plain(i, count) = column[i];
      scaled(i, count) = column[i] * value;
    }
    ++count;
  }
  return count;
}

// basis = Q W. For each real column f of `values`, a block is [Q, Q W] f [Q, Q W]ᴴ.
//   in:  Q m × m, W m × k, values (m + k) × functions
//   out: basis m × k, and for each function a block m × m
template <class T>
void spectral_sums(const Batches& Q, const Batches& W, const Stack& values,
                   const Stack& basis, const std::vector<Stack>& blocks) {
  const Index m = W.rows;
  const Index k = W.columns;
  const Matrix<Real> f(m + k, values.columns);
  const Matrix<T> product(m, k);
  const Matrix<T> plain(m, m + k);
  const Matrix<T> scaled(m, m + k);
  const Matrix<T> C(m, m);
  for (Index batch = 0; batch < W.count; ++batch) {
    multiply<Op::N, Op::N, T>(Q.at<T>(batch), W.at<T>(batch), product);
    store<T>(product, basis, batch);
    load<Real>(values, batch, f);
    for (Index member = 0; member < f.columns; ++member) {
      const Index live = live_columns<T>(Q.at<T>(batch), product,
                                         f.block(0, member, m + k, 1), plain, scaled);
      multiply<Op::N, Op::H, T>(scaled.left(live), plain.left(live), C, Part::LOWER);
      mirror<T>(C);
      store<T>(C, blocks[member], batch);
    }
  }
}

}  // namespace hss
