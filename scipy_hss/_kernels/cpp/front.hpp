// The inertia of a Hermitian band, by elimination along it.
//
// Rows enter a small dense front one by one. As on the tree, a pivot waits while
// eliminating it would add too much. Jacobi's rotations among those that wait take the
// place of 2 × 2 pivots. The twin in NumPy is the count on the tree.
#pragma once

#include <cmath>
#include <complex>
#include <vector>

#include "stack.hpp"

namespace hss {

inline double conjugate(double x) { return x; }
inline std::complex<double> conjugate(std::complex<double> z) { return std::conj(z); }

// The Schur complement on the rows that have entered and are not yet eliminated. The
// first are `ready`: no row that is still to enter couples to them.
template <class S>
class Front {
 public:
  Index size = 0, ready = 0, negative = 0;

  Front(Index room, double growth)
      : room_(room), growth_(growth), lower_(room * room), x_(room), y_(room) {}

  // Append a row of zeros, and return its diagonal entry.
  S* append() {
    std::fill_n(row(size), size + 1, S{});
    ++size;
    return row(size - 1) + size - 1;
  }

  // Eliminate all that is safe, with up to `rotations` in a row to make it so.
  void reduce(Index rotations) {
    for (Index left = rotations; ready > 0;) {
      Index p = ready - 1;
      while (p >= 0 && !is_safe(p)) --p;
      if (p >= 0) {
        eliminate(p);
        left = rotations;
      } else if (left-- == 0 || !rotate()) {
        return;
      }
    }
  }

 private:
  Index room_;
  double growth_;
  std::vector<S> lower_, x_, y_;

  S* row(Index i) { return lower_.data() + i * room_; }

  void read(Index p, std::vector<S>& column) {
    for (Index i = 0; i < p; ++i) column[i] = conjugate(row(p)[i]);
    for (Index i = p; i < size; ++i) column[i] = row(i)[p];
  }
  void write(Index p, const std::vector<S>& column) {
    for (Index i = 0; i < p; ++i) row(p)[i] = conjugate(column[i]);
    for (Index i = p; i < size; ++i) row(i)[p] = column[i];
  }

  // This leaves the pivot's column in x.
  bool is_safe(Index p) {
    read(p, x_);
    double coupling = 0;
    for (Index i = 0; i < size; ++i) coupling += i == p ? 0 : std::norm(x_[i]);
    return coupling <= growth_ * std::abs(std::real(x_[p]));
  }

  // Subtract x xᴴ / pivot, and close the gap that its row leaves.
  void eliminate(Index p) {
    const double pivot = std::real(x_[p]);
    const double inverse = std::abs(pivot) > TINY ? 1 / pivot : 0;
    negative += pivot < 0 ? 1 : 0;
    for (Index i = 0; i < size; ++i) y_[i] = conjugate(x_[i]) * inverse;
    for (Index i = 0; i < size; ++i) {
      if (i == p) continue;
      const S* from = row(i);
      S* to = row(i > p ? i - 1 : i);
      const S x = x_[i];
      for (Index j = 0; j < std::min(i + 1, p); ++j) to[j] = from[j] - x * y_[j];
      for (Index j = p + 1; j <= i; ++j) to[j - 1] = from[j] - x * y_[j];
    }
    --size;
    --ready;
  }

  // Take out the largest coupling of two ready rows as Jacobi does, if there is one.
  bool rotate() {
    Index p = 0;
    Index q = 0;
    double largest = 0;
    for (Index i = 1; i < ready; ++i)
      for (Index j = 0; j < i; ++j)
        if (const double square = std::norm(row(i)[j]); square > largest) {
          largest = square;
          p = j;
          q = i;
        }
    if (q == 0) return false;
    read(p, x_);
    read(q, y_);
    const double first = std::real(x_[p]);
    const double second = std::real(y_[q]);
    const double coupling = std::abs(x_[q]);
    const double half = (second - first) / 2;
    const double t =
        coupling / (half + std::copysign(std::hypot(half, coupling), half));
    const double cosine = 1 / std::sqrt(1 + t * t);
    const S sine = x_[q] / coupling * (t * cosine);
    for (Index i = 0; i < size; ++i) {
      const S x = x_[i];
      x_[i] = x * cosine - y_[i] * sine;
      y_[i] = y_[i] * cosine + x * conjugate(sine);
    }
    x_[p] = first - t * coupling;
    y_[q] = second + t * coupling;
    x_[q] = y_[p] = S{};
    write(p, x_);
    write(q, y_);
    return true;
  }
};

// Count the negative eigenvalues of factor · (A − shift), whose norm is about 1 or
// less. The band is (1, width + 1, n), and its entry (k, j) is A's (j + k, j). Return
// −1 if too many rows wait.
template <class S>
Index count_negative(const Stack& band, double shift, double factor, double growth) {
  const auto entry = [&](Index k, Index j) -> S {
    const Double* at = band.data + k * band.strides[1] + j * band.strides[2];
    if constexpr (std::is_same_v<S, double>) {
      return *at;
    } else {
      return {double{at[0]}, double{at[1]}};
    }
  };
  const Index width = band.rows - 1;
  const Index room = 4 * width + 16;
  Front<S> front(room, growth);
  for (Index i = 0; i < band.columns; ++i) {
    if (front.size == room) return -1;
    S* diagonal = front.append();
    *diagonal = (std::real(entry(0, i)) - shift) * factor;
    for (Index k = 1; k <= std::min(i, width); ++k)
      diagonal[-k] = entry(k, i - k) * factor;
    front.ready += i >= width ? 1 : 0;
    front.reduce(2);
  }
  front.ready = front.size;
  front.reduce(room * room);
  return front.size == 0 ? front.negative : -1;
}

}  // namespace hss
