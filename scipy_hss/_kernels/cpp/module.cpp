// The Python module, built once for each instruction set; see _lanes_baseline.pyi.
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <tuple>
#if defined(__x86_64__)
#include <cpuid.h>
#endif

#include "arguments.hpp"
#include "barycentric.hpp"
#include "cholesky.hpp"
#include "front.hpp"
#include "interpolation.hpp"
#include "jacobi.hpp"
#include "nodes.hpp"
#include "sparse_module.hpp"

namespace hss::bound {
namespace {

template <class Nodes>
using TypeOf = typename Nodes::Type;

void qr(const Input& A, const Output& Q, const Output& R) {
  with_nodes_of(A, [&](auto of) {
    const Index m = extent(A, 1);
    const Index n = extent(A, 2);
    const Index k = std::min(m, n);
    stack_qr<TypeOf<decltype(of)>>(of.stack(A, m, n),
                                   of.stack(Q, m, extent(Q, 2) == 0 ? 0 : k),
                                   of.stack(R, k, n));
  });
}

void left_singular(const Input& A, const Output& vectors, const Output& values) {
  with_nodes_of(A, [&](auto of) {
    const Index m = extent(A, 1);
    const Index n = extent(A, 2);
    require(n <= m, "tall matrices");
    stack_left_singular<TypeOf<decltype(of)>>(
        of.stack(A, m, n), of.stack(vectors, m, n), of.reals(values, n, 1));
  });
}

using Levels = std::vector<std::vector<Input>>;

void matvec(const Levels& D, const Levels& U, const Levels& V, bool transpose,
            Index height, Index threads, const Input& x, const Output& y) {
  const WithoutGil released;
  require(!D.empty() && D.size() < 62 && U.size() == D.size() && V.size() == D.size(),
          "bases for every level");
  require(height > 0 && 0 < threads && threads < 65536, "a height, and some threads");
  const Index parts = extent(x, 1);
  std::vector<Factors> levels;
  Index size = extent(x, 0);
  for (std::size_t l = 0; l < D.size(); ++l) {
    Factors f{block_diagonal(D[l], transpose, 1, parts),
              block_diagonal(transpose ? V[l] : U[l], false, transpose ? -1 : 1, parts),
              block_diagonal(transpose ? U[l] : V[l], true, transpose ? 1 : -1, parts)};
    const Index nodes = l == 0 ? f.D.nodes : (levels.back().D.nodes + 1) / 2;
    require(f.D.rows == size && f.D.columns == size && f.down.rows == size &&
                f.up.columns == size && f.down.columns == f.up.rows &&
                f.D.nodes == nodes && f.up.nodes == nodes && f.down.nodes == nodes,
            "levels whose shapes fit each other");
    size = f.up.rows;
    levels.push_back(std::move(f));
  }
  require(size == 0 && levels.back().D.nodes == 1, "levels that end in a root");
  const Index n = extent(x, 0);
  (parts == 1 ? hss::matvec<1> : hss::matvec<2>)(levels, vector_of(x, n, parts),
                                                 vector_of(y, n, parts), height,
                                                 threads);
}

void hand_down(const std::vector<Output>& parents, const std::vector<Output>& D,
               const std::vector<Input>& U, const std::vector<Input>& V) {
  const WithoutGil released;
  const Level above = level_of(parents);
  const Level d = level_of(D);
  const Level u = level_of(U);
  const Level v = level_of(V);
  require(u.size() == d.size() && v.size() == d.size() &&
              above.size() == (d.size() + 1) / 2,
          "two children for a parent");
  for (std::size_t node = 0; node < d.size(); ++node) {
    const Index size = u[node].columns + (node % 2 == 0 ? 0 : u[node - 1].columns);
    require(d[node].rows == u[node].rows && d[node].columns == v[node].rows &&
                u[node].columns == v[node].columns &&
                size <= std::min(above[node / 2].rows, above[node / 2].columns),
            "blocks whose shapes fit each other");
  }
  hss::hand_down(above, d, u, v);
}

auto interpolate(const Input& A, const Input& row_weights, const Input& column_weights,
                 double cut, double floor, const Output& basis, const Output& weights,
                 const Output& misses) {
  const WithoutGil released;
  const Nodes<Real> of{1};
  const Index m = extent(A, 1);
  const Index n = extent(A, 2);
  const Index tested = extent(misses, 0);
  require(tested <= n, "a column for every test");
  Skeleton found =
      hss::interpolate(block_of(of.stack(A, m, n), 0), vector_of(row_weights, m, 1),
                       vector_of(column_weights, n, 1), n - tested, cut, floor,
                       block_of(of.stack(basis, m, m), 0), vector_of(weights, m, 1),
                       vector_of(misses, tested, 1));
  return std::make_tuple(std::move(found.pivots), found.rank, found.cut);
}

void barycentric(const Input& nodes, const Input& weights, const Input& values,
                 const Input& places, const Output& out) {
  const WithoutGil released;
  const Stack panels = any_stack(values, false);
  const Index count = extent(places, 0);
  const Double* pairs = vector_of(places, count, 2);
  for (Index i = 0; i < count; ++i)
    require(0 <= pairs[2 * i] && pairs[2 * i] < static_cast<double>(panels.count),
            "places on the panels");
  hss::barycentric(vector_of(nodes, panels.rows, 1), vector_of(weights, panels.rows, 1),
                   panels, pairs,
                   block_of(Nodes<Real>{1}.stack(out, count, panels.columns), 0));
}

auto eliminate(const Input& D, const Input& U, const Input& V, bool hermitian,
               const Output& schur, const std::vector<Output>& kept) {
  const Pivots p = with_nodes_of(D, [&](auto of) {
    const Index m = extent(U, 1);
    const Index r = extent(U, 2);
    require(r <= m && (kept.empty() || kept.size() == (hermitian ? 2U : 3U)),
            "tall bases, and room for all or nothing");
    std::vector<Stack> out;
    out.reserve(kept.size());
    for (const Output& a : kept) out.push_back(of.stack(a, m, out.empty() ? m : r));
    return hss::eliminate<TypeOf<decltype(of)>>(of.stack(D, m, m), of.stack(U, m, r),
                                                of.stack(V, m, r), hermitian,
                                                of.stack(schur, r, r), out);
  });
  return std::make_tuple(p.log, p.turn, p.negative, p.definite, p.inverse, p.multiplier,
                         p.schur);
}

bool cholesky(const Input& D, const Input& Z, double sign, const Output& schur,
              const Output& C) {
  return with_nodes_of(D, [&](auto of) {
    const Index m = extent(Z, 1);
    const Index r = extent(Z, 2);
    require(r <= m, "tall bases");
    return hss::cholesky<TypeOf<decltype(of)>>(
        of.stack(D, m, m), of.stack(Z, m, r), sign, of.stack(schur, r, r),
        of.stack(C, m, extent(C, 2) == 0 ? 0 : m));
  });
}

Index count_negative(const Input& band, double shift, double factor, double growth) {
  const WithoutGil released;
  const Stack stack = any_stack(band, is_complex(band));
  require(stack.count == 1 && 0 < stack.rows && stack.rows < 4096, "one narrow band");
  return is_complex(band)
             ? hss::count_negative<std::complex<double>>(stack, shift, factor, growth)
             : hss::count_negative<double>(stack, shift, factor, growth);
}

void diagonalize(const Input& D, const Input& Z, const Output& eigenvalues,
                 const Output& Q, const Output& rotated) {
  with_nodes_of(Z, [&](auto of) {
    const Index m = extent(Z, 1);
    const Index r = extent(Z, 2);
    hss::diagonalize<TypeOf<decltype(of)>>(
        of.stack(D, m, m), of.stack(Z, m, r), of.reals(eigenvalues, m, 1),
        of.batches(Q, m, m), of.stack(rotated, m, r));
  });
}

void weigh(const Input& table, const Input& points, const Input& Z, const Input& S,
           const Output& mass, const Output& weighted) {
  with_nodes_of(Z, [&](auto of) {
    const Support support = support_of(table);
    const Index m = extent(Z, 1);
    const Index r = extent(Z, 2);
    hss::weigh<TypeOf<decltype(of)>>(support, of.reals(points, m, 1 + support.parts),
                                     of.stack(Z, m, r), of.stack(S, r, r),
                                     of.batches(mass, r, r * support.terms),
                                     of.batches(weighted, m, r * support.terms));
  });
}

std::vector<Index> select_subspaces(const Input& Z, const Input& weighted, double cut,
                                    const Output& W) {
  return with_nodes_of(Z, [&](auto of) {
    const Index m = extent(Z, 1);
    const Index room = extent(W, 1);
    require(1 <= room && room <= m + 1, "from 1 to m + 1 columns for a subspace");
    return hss::select_subspaces<TypeOf<decltype(of)>>(
        of.batches(weighted, m, extent(weighted, 1)), cut, of.batches(W, m, room));
  });
}

void rayleigh_ritz(const Input& eigenvalues, const Input& Z,
                   const std::vector<Index>& ranks, const Output& W, const Output& ritz,
                   const Output& embedding) {
  with_nodes_of(Z, [&](auto of) {
    const Index m = extent(Z, 1);
    const Index r = extent(Z, 2);
    const Index k = extent(W, 1);
    const bool fit = std::all_of(ranks.begin(), ranks.end(),
                                 [&](Index rank) { return 0 <= rank && rank <= k; });
    require(fit && k <= m && static_cast<Index>(ranks.size()) == extent(W, 0),
            "a rank for every batch, within its subspace");
    hss::rayleigh_ritz<TypeOf<decltype(of)>>(
        of.reals(eigenvalues, m, 1), of.stack(Z, m, r), ranks, of.batches(W, m, k),
        of.reals(ritz, k, 1), of.stack(embedding, k, r));
  });
}

double residual(const Input& table, const Input& points, const Input& embedding,
                const Input& mass, const Input& weighted, const Input& W) {
  return with_nodes_of(embedding, [&](auto of) {
    const Support support = support_of(table);
    const Index m = extent(W, 2);
    const Index k = extent(embedding, 1);
    const Index r = extent(embedding, 2);
    return hss::residual<TypeOf<decltype(of)>>(
        support, of.reals(points, k, 1 + support.parts), of.stack(embedding, k, r),
        of.batches(mass, r, r * support.terms),
        of.batches(weighted, m, r * support.terms), of.batches(W, m, k));
  });
}

double change(const Input& table, const Input& before, const Input& after,
              const Input& Z, const Input& mass) {
  return with_nodes_of(Z, [&](auto of) {
    const Support support = support_of(table);
    const Index m = extent(Z, 1);
    const Index r = extent(Z, 2);
    return hss::change<TypeOf<decltype(of)>>(
        support, of.reals(before, m, 1 + support.parts),
        of.reals(after, m, 1 + support.parts), of.stack(Z, m, r),
        of.batches(mass, r, r * support.terms));
  });
}

void spectral_sums(const Input& Z, const Input& Q, const Input& W, const Input& values,
                   const Output& basis, const std::vector<Output>& blocks) {
  with_nodes_of(Z, [&](auto of) {
    const Index m = extent(Z, 1);
    const Index k = extent(W, 1);
    std::vector<Stack> out;
    out.reserve(blocks.size());
    for (const Output& a : blocks) out.push_back(of.stack(a, m, m));
    hss::spectral_sums<TypeOf<decltype(of)>>(
        of.batches(Q, m, m), of.batches(W, m, k),
        of.reals(values, m + k, static_cast<Index>(out.size())), of.stack(basis, m, k),
        out);
  });
}

// The instruction sets that this processor has, beyond the baseline. The compiler's own
// test needs a library that clang-cl does not link.
std::vector<const char*> instruction_sets() {
  std::vector<const char*> found;
#if defined(__x86_64__)
  const auto has = [](unsigned bits, unsigned all) { return (bits & all) == all; };
  unsigned a = 0, b = 0, c = 0, d = 0, saved = 0;
  if (__get_cpuid(1, &a, &b, &c, &d) == 0 || !has(c, bit_OSXSAVE | bit_FMA) ||
      __get_cpuid_count(7, 0, &a, &b, &c, &d) == 0)
    return found;
  // The system must also save the registers of 256 bits, and those of 512.
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (has(b, bit_AVX2) && has(saved, 0x06)) found.push_back("avx2");
  if (has(b, bit_AVX512F | bit_AVX512DQ) && has(saved, 0xe6)) found.push_back("avx512");
#endif
  return found;
}

// NumPy's own error can be unpickled on a machine that has other kernels.
void translate(const std::exception_ptr& thrown, void* type) {
  try {
    std::rethrow_exception(thrown);
  } catch (const NoConvergence& error) {
    PyErr_SetString(static_cast<PyObject*>(type), error.what());
  }
}

}  // namespace
}  // namespace hss::bound

// The indirection expands the name, which the build gives.
#define HSS_MODULE(name, variable) NB_MODULE(name, variable)

HSS_MODULE(HSS_NAME, module) {  // NOLINT: the macro passes the module by value.
  namespace bound = hss::bound;
  nanobind::object error =
      nanobind::module_::import_("numpy.linalg").attr("LinAlgError");
  nanobind::register_exception_translator(bound::translate, error.release().ptr());
  module.attr("LANES") = hss::LANES;
  module.def("instruction_sets", bound::instruction_sets);
  module.def("qr", bound::qr);
  module.def("left_singular", bound::left_singular);
  module.def("matvec", bound::matvec);
  module.def("hand_down", bound::hand_down);
  module.def("interpolate", bound::interpolate);
  module.def("barycentric", bound::barycentric);
  module.def("eliminate", bound::eliminate);
  module.def("cholesky", bound::cholesky);
  module.def("count_negative", bound::count_negative);
  module.def("diagonalize", bound::diagonalize);
  module.def("weigh", bound::weigh);
  module.def("select_subspaces", bound::select_subspaces);
  module.def("rayleigh_ritz", bound::rayleigh_ritz);
  module.def("residual", bound::residual);
  module.def("change", bound::change);
  module.def("spectral_sums", bound::spectral_sums);
  module.def("analyse", bound::analyse);
  module.def("locate", bound::locate);
  module.def("sparse_pass", bound::sparse_pass);
  module.def("sparse_solve", bound::sparse_solve);
}
