// The bindings of the sparse factorization. A structure crosses to Python as a capsule,
// so that none of its indices needs a check on the way back.
#pragma once

#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <cstring>
#include <memory>
#include <tuple>

#include "arguments.hpp"
#include "sparse_ldu.hpp"

namespace hss::bound {

namespace nb = nanobind;
template <class T>
using Vector = nb::ndarray<T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Matrix = nb::ndarray<nb::ndim<2>, nb::c_contig, nb::device::cpu>;

constexpr const char* STRUCTURE = "scipy_hss.Supernodes";

inline const Supernodes& structure_of(const nb::capsule& capsule) {
  require(capsule.name() != nullptr && std::strcmp(capsule.name(), STRUCTURE) == 0,
          "a structure");
  return *static_cast<const Supernodes*>(capsule.data());
}

inline bool are_below(const Vector<const Index>& v, Index limit) {
  return std::all_of(v.data(), v.data() + v.size(),
                     [&](Index i) { return 0 <= i && i < limit; });
}

// Return the structure, its number of values, and the work for each supernode.
// `order` becomes the final one.
inline auto analyse(const Vector<const Index>& pointers,
                    const Vector<const Index>& indices, const Vector<Index>& order) {
  const Index n = extent(order, 0);
  auto found = std::make_unique<Supernodes>();
  {
    const WithoutGil released;
    Pattern a{
        pointers.data(), indices.data(), Indices(order.data(), order.data() + n), {}};
    Indices sorted = a.order, all(n);
    std::sort(sorted.begin(), sorted.end());
    std::iota(all.begin(), all.end(), 0);
    require(sorted == all && extent(pointers, 0) == n + 1 && are_below(indices, n) &&
                are_below(pointers, extent(indices, 0) + 1),
            "a pattern, and an order of its rows");
    a.invert_order();
    *found = hss::analyse(std::move(a));
    for (Index i = 0; i < n; ++i) order(found->position[i]) = i;
  }
  Indices work;
  for (const Supernode& s : found->nodes) work.push_back(s.width * s.height * s.height);
  const Index size = found->size;
  const nb::capsule capsule(found.release(), STRUCTURE, [](void* p) noexcept {
    delete static_cast<Supernodes*>(p);
  });
  return std::make_tuple(capsule, size, work);
}

inline void locate(const nb::capsule& capsule, const Vector<const Index>& rows,
                   const Vector<const Index>& columns, const Vector<Index>& out) {
  const Supernodes& structure = structure_of(capsule);
  const WithoutGil released;
  require(rows.size() == out.size() && columns.size() == out.size() &&
              are_below(rows, structure.n()) && are_below(columns, structure.n()),
          "entries within the matrix");
  for (Index k = 0; k < extent(out, 0); ++k)
    out(k) = structure.locate(rows(k), columns(k));
}

template <class T>
SparseLdu<T> ldu_of(const Supernodes& structure, const Matrix& values, const char* gemm,
                    const char* trsm) {
  const nb::object table =
      nb::module_::import_("scipy.linalg.cython_blas").attr("__pyx_capi__");
  const auto routine = [&](const char* name) {
    const auto capsule = nb::cast<nb::capsule>(table[name]);
    require(std::strstr(capsule.name(), "char *, int *") != nullptr, "a BLAS with int");
    return capsule.data();
  };
  const Blas<T> blas{reinterpret_cast<decltype(Blas<T>::gemm_)>(routine(gemm)),
                     reinterpret_cast<decltype(Blas<T>::trsm_)>(routine(trsm))};
  const Index sides = extent(values, 0);
  require(values.dtype() == nb::dtype<T>() && 0 < sides && sides <= 2 &&
              extent(values, 1) == structure.size,
          "one or two sides of values");
  return {structure, blas, static_cast<T*>(values.data()), sides};
}

// Call `body` with the factors, and with a pointer of their type. It runs without the
// GIL.
template <class Body>
void with_ldu(const Supernodes& structure, const Matrix& values, Body body) {
  const auto run = [&](auto ldu, auto* type) {
    const WithoutGil released;
    body(ldu, type);
  };
  using Z = std::complex<double>;
  if (is_complex(values))
    run(ldu_of<Z>(structure, values, "zgemm", "ztrsm"), static_cast<Z*>(nullptr));
  else
    run(ldu_of<double>(structure, values, "dgemm", "dtrsm"),
        static_cast<double*>(nullptr));
}

inline void sparse_pass(const nb::capsule& capsule, const Matrix& values, bool invert,
                        Index begin, Index end) {
  const Supernodes& structure = structure_of(capsule);
  require(0 <= begin && end <= static_cast<Index>(structure.nodes.size()),
          "supernodes");
  with_ldu(structure, values, [&](auto& ldu, auto*) {
    invert ? ldu.invert(begin, end) : ldu.factor(begin, end);
  });
}

inline void sparse_solve(const nb::capsule& capsule, const Matrix& values,
                         bool transpose, const Matrix& x) {
  const Supernodes& structure = structure_of(capsule);
  require(x.dtype() == values.dtype() && extent(x, 0) == structure.n() &&
              0 < extent(x, 1) && extent(x, 1) < 65536,
          "some right-hand sides of the factors' type");
  with_ldu(structure, values, [&](auto& ldu, auto* type) {
    ldu.solve(static_cast<decltype(type)>(x.data()), extent(x, 1), transpose);
  });
}

}  // namespace hss::bound
