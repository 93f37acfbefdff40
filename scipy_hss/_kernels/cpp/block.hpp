// Single blocks, used in place: for work so light that interleaving would double it.
#pragma once

#include <vector>

#include "stack.hpp"

namespace hss {

// A real block. Its strides count doubles.
struct Block {
  Double* data;
  Index rows, columns, row_stride, column_stride;

  Double& operator()(Index i, Index j) const {
    return data[i * row_stride + j * column_stride];
  }
  [[nodiscard]] Block transposed() const {
    return {data, columns, rows, column_stride, row_stride};
  }
  [[nodiscard]] Block part(Index i, Index j, Index height, Index width) const {
    return {&(*this)(i, j), height, width, row_stride, column_stride};
  }
};

inline Block block_of(const Stack& stack, Index node) {
  return {stack.node(node), stack.rows, stack.columns, stack.strides[1],
          stack.strides[2]};
}

template <class Vector>
void add_unaligned(Double* to, Vector x) {
  x += load_unaligned<Vector>(to);
  std::memcpy(to, &x, sizeof x);
}

}  // namespace hss
