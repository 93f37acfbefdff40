// Matrices of lanes, and their passage from and to NumPy's stacks.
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

  void fill(T value) const {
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

// A NumPy array of shape (count, rows, columns). Its strides count doubles.
struct Stack {
  Double* data;
  Index count, rows, columns;
  std::array<Index, 3> strides;

  // A short last batch repeats its last node.
  [[nodiscard]] Double* node(Index index) const {
    return data + std::min(index, count - 1) * strides[0];
  }
  [[nodiscard]] Index batches() const { return (count + LANES - 1) / LANES; }
  [[nodiscard]] Index filled(Index batch) const {
    return std::min(LANES, count - batch * LANES);
  }
};

// A NumPy array that holds one matrix of lanes for every batch, between two calls.
struct Batches {
  Double* data;
  Index count, rows, columns, batch_stride, column_stride;

  template <class T>
  [[nodiscard]] View<T> at(Index batch) const {
    const Index doubles = sizeof(T) / sizeof(double);
    return {reinterpret_cast<T*>(data + batch * batch_stride), rows, columns,
            column_stride / doubles};
  }
};

enum class Part : std::uint8_t { ALL, LOWER };

template <class T>
void load(const Stack& from, Index batch, View<T> to, Part part = Part::ALL) {
  const Double* nodes[LANES] = {};
  for (Index lane = 0; lane < LANES; ++lane)
    nodes[lane] = from.node(batch * LANES + lane);
  const auto gather = [&](Index offset) {
    Real x{};
    for (Index lane = 0; lane < LANES; ++lane) x[lane] = nodes[lane][offset];
    return x;
  };
  for (Index i = 0; i < to.rows; ++i) {
    const Index stop = part == Part::LOWER ? i + 1 : to.columns;
    for (Index j = 0; j < stop; ++j) {
      const Index offset = i * from.strides[1] + j * from.strides[2];
      if constexpr (IS_COMPLEX<T>) {
        to(i, j) = {gather(offset), gather(offset + 1)};
      } else {
        to(i, j) = gather(offset);
      }
    }
  }
}

template <class T>
void store(View<T> from, const Stack& to, Index batch) {
  const Index step = to.strides[2];
  for (Index i = 0; i < from.rows; ++i) {
    for (Index lane = 0; lane < to.filled(batch); ++lane) {
      Double* row = to.node(batch * LANES + lane) + i * to.strides[1];
      for (Index j = 0; j < from.columns; ++j) {
        row[j * step] = real(from(i, j))[lane];
        if constexpr (IS_COMPLEX<T>) row[j * step + 1] = from(i, j).im[lane];
      }
    }
  }
}

// Complete a Hermitian matrix from its lower triangle.
template <class T>
void mirror(View<T> A) {
  for (Index j = 0; j < A.columns; ++j) {
    A(j, j) = from_real<T>(real(A(j, j)));
    for (Index i = j + 1; i < A.rows; ++i) A(j, i) = conj(A(i, j));
  }
}

}  // namespace hss
