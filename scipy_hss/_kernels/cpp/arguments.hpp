// From Python's arrays to the kernels' views. Types, shapes and strides are checked.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <chrono>
#include <complex>
#include <stdexcept>
#include <string>
#include <thread>

#include "hand_down.hpp"
#include "matvec.hpp"
#include "weights.hpp"

namespace hss {

using Input = nanobind::ndarray<nanobind::ro, nanobind::device::cpu>;
using Output = nanobind::ndarray<nanobind::device::cpu>;

// Frees the GIL within its scope.
class WithoutGil {
 public:
  WithoutGil() : state_(PyEval_SaveThread()) {}
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;

  // At exit, Python ends a daemon thread that asks for the GIL by unwinding its stack.
  // Through a destructor that would abort the process, so the thread waits here.
  ~WithoutGil() {
    try {
      PyEval_RestoreThread(state_);
    } catch (...) {
      for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  }

 private:
  PyThreadState* state_;
};

inline void require(bool condition, const char* what) {
  if (!condition)
    throw std::invalid_argument(std::string("A kernel needs ") + what + ".");
}

template <class Array>
bool is_complex(const Array& a) {
  return a.dtype() == nanobind::dtype<std::complex<double>>();
}

template <class Array>
Index extent(const Array& a, std::size_t axis) {
  require(axis < a.ndim(), "an array with more axes");
  return static_cast<Index>(a.shape(axis));
}

// The kernels write only to what came as an `Output`.
template <class Array>
Double* entries(const Array& a, bool complex) {
  require(complex ? is_complex(a) : a.dtype() == nanobind::dtype<double>(),
          "arrays of one type: float64 or complex128");
  return static_cast<Double*>(const_cast<void*>(static_cast<const void*>(a.data())));
}

// Views of arrays that all belong to the same nodes, and hold the type T.
template <class T>
struct Nodes {
  using Type = T;
  Index count;

  template <class Array>
  [[nodiscard]] Stack stack(const Array& a, Index rows, Index columns,
                            bool complex = IS_COMPLEX<T>) const {
    require(a.ndim() == 3 && extent(a, 0) == count && extent(a, 1) == rows &&
                extent(a, 2) == columns,
            "stacks whose shapes fit each other");
    const Index unit = complex ? 2 : 1;
    return {entries(a, complex),
            count,
            rows,
            columns,
            {unit * a.stride(0), unit * a.stride(1), unit * a.stride(2)}};
  }

  template <class Array>
  [[nodiscard]] Stack reals(const Array& a, Index rows, Index columns) const {
    return stack(a, rows, columns, false);
  }

  // The shape of such an array is (batches, columns, rows, doubles in an entry).
  template <class Array>
  [[nodiscard]] Batches batches(const Array& a, Index rows, Index columns) const {
    const Index doubles = sizeof(T) / sizeof(double);
    const Index number = (count + LANES - 1) / LANES;
    require(a.ndim() == 4 && extent(a, 0) == number && extent(a, 1) == columns &&
                extent(a, 2) == rows && extent(a, 3) == doubles,
            "batches whose shapes fit the stacks");
    if (a.size() == 0) return {entries(a, false), number, rows, columns, 0, 0};
    const Index batch_stride = number > 1 ? a.stride(0) : 0;
    const Index column_stride = columns > 1 ? a.stride(1) : 0;
    require(a.stride(3) == 1 && (rows == 1 || a.stride(2) == doubles) &&
                batch_stride % doubles == 0 && column_stride % doubles == 0 &&
                reinterpret_cast<std::uintptr_t>(a.data()) % alignof(Real) == 0,
            "batches of aligned, contiguous columns");
    return {entries(a, false), number, rows, columns, batch_stride, column_stride};
  }
};

// Call `body` with the `Nodes` of a stack. The arrays outlive it, so it runs without
// the GIL.
template <class Body>
auto with_nodes_of(const Input& stack, Body body) {
  const Index count = extent(stack, 0);
  const WithoutGil released;
  return is_complex(stack) ? body(Nodes<Complex>{count}) : body(Nodes<Real>{count});
}

template <class Array>
Stack any_stack(const Array& a, bool complex) {
  return Nodes<Real>{extent(a, 0)}.stack(a, extent(a, 1), extent(a, 2), complex);
}

template <class Array>
Level level_of(const std::vector<Array>& stacks) {
  Level level;
  for (const Array& a : stacks) {
    const Stack stack = any_stack(a, false);
    for (Index node = 0; node < stack.count; ++node)
      level.push_back(block_of(stack, node));
  }
  return level;
}

// `sign` is the one that complex blocks give their imaginary parts.
inline BlockDiagonal block_diagonal(const std::vector<Input>& stacks, bool transpose,
                                    double sign, Index parts) {
  BlockDiagonal out;
  for (const Input& a : stacks) {
    const bool complex = parts == 2 && is_complex(a);
    Stack stack = any_stack(a, complex);
    if (transpose) {
      std::swap(stack.rows, stack.columns);
      std::swap(stack.strides[1], stack.strides[2]);
    }
    out.append(stack, complex ? sign : 0);
  }
  return out;
}

// An array of shape (size, parts), for 1 or 2 parts.
template <class Array>
Double* vector_of(const Array& a, Index size, Index parts) {
  require(a.ndim() == 2 && extent(a, 0) == size && extent(a, 1) == parts &&
              (size < 2 || a.stride(0) == parts) &&
              (parts == 1 || (parts == 2 && (size == 0 || a.stride(1) == 1))),
          "contiguous vectors that fit the blocks");
  return entries(a, false);
}

inline Support support_of(const Input& table) {
  const Index terms = extent(table, 0);
  const Index width = extent(table, 1);
  require(table.ndim() == 2 && width > Support::MIX, "a table of support points");
  require(
      terms == 0 || (table.stride(1) == 1 && (terms == 1 || table.stride(0) == width)),
      "a contiguous table");
  return {entries(table, false), terms, width - Support::MIX};
}

}  // namespace hss
