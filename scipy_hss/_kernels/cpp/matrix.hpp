// Matrices of lanes.
#pragma once

#include <algorithm>
#include <array>
#include <memory>

#include "lanes.hpp"

namespace hss {

// A view of a matrix whose columns are contiguous.
template <class T>
struct View {
  T* data;
  Index rows, columns, stride;

  T& operator()(Index i, Index j) const { return data[j * stride + i]; }
  [[nodiscard]] T* column(Index j) const { return data + j * stride; }
  [[nodiscard]] View block(Index i, Index j, Index height, Index width) const {
    return {data + j * stride + i, height, width, stride};
  }
  [[nodiscard]] View left(Index width) const { return block(0, 0, rows, width); }

  void fill(const T& value) const {
    for (Index j = 0; j < columns; ++j) std::fill_n(column(j), rows, value);
  }
  void set_identity() const {
    fill(T{});
    for (Index j = 0; j < std::min(rows, columns); ++j) (*this)(j, j) = one<T>();
  }
  void assign(View other) const {
    for (Index j = 0; j < columns; ++j) std::copy_n(other.column(j), rows, column(j));
  }
  void scale(Real factor) const {
    for (Index j = 0; j < columns; ++j)
      for (Index i = 0; i < rows; ++i) (*this)(i, j) = (*this)(i, j) * factor;
  }
  [[nodiscard]] Real largest() const {
    Real most{};
    for (Index j = 0; j < columns; ++j)
      for (Index i = 0; i < rows; ++i) most = max(most, size_of((*this)(i, j)));
    return most;
  }
};

// A matrix that owns its entries, which start undefined. An odd stride keeps the
// columns from competing for the same sets of the cache.
template <class T>
class Matrix : public View<T> {
 public:
  explicit Matrix(Index height, Index width = 1)
      : View<T>{nullptr, height, width, height | 1},
        entries_(new T[(height | 1) * (width + 1)]) {
    this->data = entries_.get();
  }

 private:
  std::unique_ptr<T[]> entries_;
};

// Whether a pass over a matrix leaves little room in the second-level cache.
template <class T>
bool is_large(View<T> A) {
  return A.rows * A.columns * static_cast<Index>(sizeof(T)) > (Index{1} << 18);
}

enum class Part : std::uint8_t { ALL, LOWER };

// Complete a Hermitian matrix from its lower triangle.
template <class T>
void mirror(View<T> A) {
  for (Index j = 0; j < A.columns; ++j) {
    A(j, j) = from_real<T>(real(A(j, j)));
    for (Index i = j + 1; i < A.rows; ++i) A(j, i) = conj(A(i, j));
  }
}

}  // namespace hss
