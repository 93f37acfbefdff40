// NumPy's stacks, and the passage of their nodes into the lanes and back.
#pragma once

#include <cstring>
#include <utility>

#include "matrix.hpp"

namespace hss {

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

template <class Vector = Real>
Vector load_unaligned(const Double* from) {
  Vector x;
  std::memcpy(static_cast<void*>(&x), from, sizeof x);
  return x;
}

// Swap the lanes of a whose number has the bit STEP with those of b that lack it.
template <std::size_t STEP, std::size_t... LANE>
void exchange_lanes(Real& a, Real& b, std::index_sequence<LANE...> /*lanes*/) {
  const Real first{((LANE & STEP) != 0 ? b[LANE ^ STEP] : a[LANE])...};
  b = Real{((LANE & STEP) != 0 ? b[LANE] : a[LANE ^ STEP])...};
  a = first;
}

template <Index STEP = LANES / 2>
[[gnu::always_inline]] inline void transpose(Real* square) {
#pragma GCC unroll 8
  for (Index k = 0; k < LANES; ++k)
    if ((k & STEP) == 0)
      exchange_lanes<STEP>(square[k], square[k + STEP],
                           std::make_index_sequence<LANES>());
  if constexpr (STEP > 1) transpose<STEP / 2>(square);
}

// Copy a batch into the lanes, or OUT of them. Squares of contiguous doubles are
// transposed in registers, and the last of a line overlaps the one before it.
template <bool OUT, class T>
void transfer(const Stack& stack, Index batch, View<T> A, Part part) {
  constexpr Index PARTS = IS_COMPLEX<T> ? 2 : 1;
  const bool by_columns = stack.strides[2] != PARTS && stack.strides[1] == PARTS;
  const Index lines = by_columns ? A.columns : A.rows;
  const Index length = PARTS * (by_columns ? A.rows : A.columns);
  const Index across = stack.strides[by_columns ? 2 : 1];
  const Index along = stack.strides[by_columns ? 1 : 2];
  const Index step = PARTS * (by_columns ? 1 : A.stride);
  const Index filled = stack.filled(batch);
  Double* nodes[LANES] = {};
  for (Index lane = 0; lane < LANES; ++lane)
    nodes[lane] = stack.node(batch * LANES + lane);

  for (Index line = 0; line < lines && length > 0; ++line) {
    Real* first = reinterpret_cast<Real*>(by_columns ? &A(0, line) : &A(line, 0));
    const Index stop = part == Part::LOWER && !by_columns ? PARTS * (line + 1) : length;
    if (along != PARTS || length < LANES || (OUT && filled < LANES)) {
      for (Index d = 0; d < stop; ++d) {
        Real& entry = first[d / PARTS * step + d % PARTS];
        const Index offset = line * across + d / PARTS * along + d % PARTS;
        Real x = OUT ? entry : Real{};
        for (Index lane = 0; lane < LANES; ++lane) {
          if (!OUT) x[lane] = nodes[lane][offset];
          if (OUT && lane < filled) nodes[lane][offset] = x[lane];
        }
        if (!OUT) entry = x;
      }
      continue;
    }
    for (Index next = 0; next < stop; next += LANES) {
      const Index d = std::min(next, length - LANES);
      const Index offset = line * across + d;
      Real* entries = first + d / PARTS * step;
      Real square[LANES];
#pragma GCC unroll 8
      for (Index k = 0; k < LANES; ++k)
        square[k] = OUT ? entries[k / PARTS * step + k % PARTS]
                        : load_unaligned(nodes[k] + offset);
      transpose(square);
#pragma GCC unroll 8
      for (Index k = 0; k < LANES; ++k) {
        if (OUT) std::memcpy(nodes[k] + offset, &square[k], sizeof(Real));
        if (!OUT) entries[k / PARTS * step + k % PARTS] = square[k];
      }
    }
  }
}

// Load at least the part that is asked for.
template <class T>
void load(const Stack& from, Index batch, View<T> to, Part part = Part::ALL) {
  transfer<false>(from, batch, to, part);
}

template <class T>
void store(View<T> from, const Stack& to, Index batch) {
  transfer<true>(to, batch, from, Part::ALL);
}

}  // namespace hss
