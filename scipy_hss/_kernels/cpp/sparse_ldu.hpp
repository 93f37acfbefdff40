// A = L D U without pivoting, solves with it, and the entries of A⁻¹ on its pattern.
//
// The values have one side, L, if A = Aᵀ; and else a second, Uᵀ. Both have the same
// panels, and every formula for one holds for the other with their roles exchanged. D
// is on the diagonal of the first.
#pragma once

#include <complex>

#include "supernodes.hpp"

namespace hss {

// SciPy's BLAS, for one type. Matrices are stored by columns.
template <class T>
struct Blas {
  void (*gemm_)(char*, char*, int*, int*, int*, T*, const T*, int*, const T*, int*, T*,
                T*, int*);
  void (*trsm_)(char*, char*, char*, char*, int*, int*, T*, const T*, int*, T*, int*);

  // C = alpha op(A) op(B) + beta C, where C is m × n and the inner size is k.
  void gemm(const char* ops, Index m, Index n, Index k, T alpha, const T* A, Index lda,
            const T* B, Index ldb, T beta, T* C, Index ldc) const {
    char op[] = {ops[0], ops[1]};
    int s[] = {int(m), int(n), int(k), int(lda), int(ldb), int(ldc)};
    if (m * n * k > 0)
      gemm_(op, op + 1, s, s + 1, s + 2, &alpha, A, s + 3, B, s + 4, &beta, C, s + 5);
  }

  // Multiply the m × n matrix B by op(L)⁻¹ from one side, for a unit lower triangle L.
  void trsm(char side, char op, Index m, Index n, const T* L, Index ldl, T* B,
            Index ldb) const {
    char lower = 'L', unit = 'U';
    int s[] = {int(m), int(n), int(ldl), int(ldb)};
    T one = 1;
    if (m * n > 0 && (side == 'L' ? m : n) > 1)
      trsm_(&side, &lower, &op, &unit, s, s + 1, &one, L, s + 2, B, s + 3);
  }
};

// The standard's complex product looks for NaN, which keeps loops from being
// vectorized.
inline double times(double a, double b) { return a * b; }
inline std::complex<double> times(std::complex<double> a, std::complex<double> b) {
  return {a.real() * b.real() - a.imag() * b.imag(),
          a.real() * b.imag() + a.imag() * b.real()};
}

template <class T>
class SparseLdu {
 public:
  SparseLdu(const Supernodes& structure, Blas<T> blas, T* values, Index sides)
      : structure_(structure), blas_(blas), values_(values), sides_(sides) {}

  // Eliminate the supernodes [begin, end). A zero pivot leaves values that are not
  // finite.
  void factor(Index begin, Index end) {
    reserve();
    for (Index index = begin; index < end; ++index) {
      const Supernode& s = structure_.nodes[index];
      const Index w = s.width, h = s.height, r = h - w;
      factor_diagonal_block(s);
      for (Index p = 0; p < sides_; ++p) {  // Keep L₂₁ D, for the update.
        T* below = panel(s, p) + w;
        blas_.trsm('R', 'T', r, w, panel(s, other(p)), h, below, h);
        for (Index j = 0; j < w; ++j) {
          std::copy_n(below + j * h, r, work(p) + j * r);
          scale(below + j * h, r, T(1) / panel(s, 0)[j * (h + 1)]);
        }
      }
      for_ancestors(s, [&](const Supernode& t, Index a, Index b) {
        for (Index p = 0; p < sides_; ++p) {
          blas_.gemm("NT", r - a, b - a, w, 1, panel(s, p) + w + a, h,
                     work(other(p)) + a, r, 0, work(2), r - a);
          for (Index j = 0; j < b - a; ++j) {
            T* column = panel(t, p) + places_[j] * t.height;
            const T* update = work(2) + j * (r - a);
            for (Index i = j; i < r - a; ++i) column[places_[i]] -= update[i];
          }
        }
      });
    }
  }

  // Replace the supernodes [begin, end) by Z = A⁻¹, which all later ones hold already.
  // With H = L₂₁ L₁₁⁻¹ and G = U₁₁⁻¹ U₁₂, Takahashi's equations are Z₂₁ = −Z₂₂ H and
  // Z₁₁ = (L₁₁ D U₁₁)⁻¹ − G Z₂₁.
  void invert(Index begin, Index end) {
    reserve();
    for (Index index = end - 1; index >= begin; --index) {
      const Supernode& s = structure_.nodes[index];
      const Index w = s.width, h = s.height, r = h - w;
      for (Index p = 0; p < sides_; ++p) {
        T* Z = work(p);
        std::fill_n(Z, h * w, T(0));
        for (Index j = 0; j < w; ++j) Z[j * (h + 1)] = T(1) / panel(s, 0)[j * (h + 1)];
        blas_.trsm('R', 'N', w, w, panel(s, p), h, Z, h);
        blas_.trsm('L', 'T', w, w, panel(s, other(p)), h, Z, h);
        blas_.trsm('R', 'N', r, w, panel(s, p), h, panel(s, p) + w, h);
      }
      for_ancestors(s, [&](const Supernode& t, Index a, Index b) {
        for (Index p = 0; p < sides_; ++p) {
          for (Index j = 0; j < b - a; ++j) {
            const T* column = panel(t, p) + places_[j] * t.height;
            T* block = work(2) + j * (r - a);
            for (Index i = 0; i < r - a; ++i) block[i] = column[places_[i]];
          }
          // These columns of one side are also rows of the other.
          blas_.gemm("NN", r - a, w, b - a, -1, work(2), r - a, panel(s, p) + w + a, h,
                     1, work(p) + w + a, h);
          blas_.gemm("TN", b - a, w, r - b, -1, work(2) + b - a, r - a,
                     panel(s, other(p)) + w + b, h, 1, work(other(p)) + w + a, h);
        }
      });
      for (Index p = 0; p < sides_; ++p)
        blas_.gemm("TN", w, w, r, -1, panel(s, other(p)) + w, h, work(p) + w, h, 1,
                   work(p), h);
      for (Index p = 0; p < sides_; ++p) std::copy_n(work(p), h * w, panel(s, p));
    }
  }

  // Overwrite x with A⁻¹ x or A⁻ᵀ x. It is n × k, by rows, in the order of elimination.
  void solve(T* x, Index k, bool transpose) const {
    std::vector<T> part(structure_.tallest * k);
    const Index first = transpose ? other(0) : 0;
    for (const Supernode& s : structure_.nodes) {
      gather(s, x, k, part.data());
      forward(s, panel(s, first), part.data(), k);
      for (Index j = 0; j < s.width; ++j)
        scale(&part[j * k], k, T(1) / panel(s, 0)[j * (s.height + 1)]);
      const Index* rows = structure_.rows_of(s);
      for (Index i = 0; i < s.height; ++i)
        for (Index c = 0; c < k; ++c) x[rows[i] * k + c] = part[i * k + c];
    }
    for (auto s = structure_.nodes.rbegin(); s != structure_.nodes.rend(); ++s) {
      gather(*s, x, k, part.data());
      backward(*s, panel(*s, other(first)), part.data(), k);
      std::copy_n(part.data(), s->width * k, x + s->first * k);
    }
  }

 private:
  [[nodiscard]] Index other(Index side) const { return sides_ - 1 - side; }
  [[nodiscard]] T* panel(const Supernode& s, Index side) const {
    return values_ + side * structure_.size + s.offset;
  }
  T* work(Index k) { return work_.data() + k * WIDEST * structure_.tallest; }

  void reserve() {
    work_.resize(3 * WIDEST * structure_.tallest);
    places_.resize(structure_.tallest);
  }

  static void scale(T* x, Index count, T factor) {
    for (Index i = 0; i < count; ++i) x[i] = times(x[i], factor);
  }

  void factor_diagonal_block(const Supernode& s) const {
    const Index w = s.width, h = s.height;
    for (Index j = 0; j < w; ++j) {
      const T inverse = T(1) / panel(s, 0)[j * (h + 1)];
      for (Index p = 0; p < sides_; ++p)
        for (Index c = j + 1; c < w; ++c) {
          T* own = panel(s, p);
          const T factor = times(panel(s, other(p))[c + j * h], inverse);
          for (Index i = c; i < w; ++i) own[i + c * h] -= times(own[i + j * h], factor);
        }
      for (Index p = 0; p < sides_; ++p)
        scale(panel(s, p) + j * (h + 1) + 1, w - j - 1, inverse);
    }
  }

  // Visit each supernode t that has the rows [a, b) below s's own among its columns.
  // `places_` then tells where the rows from a on are among t's.
  template <class Visit>
  void for_ancestors(const Supernode& s, Visit visit) {
    const Index r = s.height - s.width, *rows = structure_.rows_of(s) + s.width;
    for (Index a = 0, b = 0; a < r; a = b) {
      const Supernode& t = structure_.nodes[structure_.owner[rows[a]]];
      while (b < r && rows[b] < t.first + t.width) ++b;
      const Index *theirs = structure_.rows_of(t), *next = theirs;
      for (Index i = a; i < r; ++i, ++next) {
        if (*next != rows[i]) next = std::lower_bound(next, theirs + t.height, rows[i]);
        places_[i - a] = next - theirs;
      }
      visit(t, a, b);
    }
  }

  void gather(const Supernode& s, const T* x, Index k, T* part) const {
    const Index* rows = structure_.rows_of(s);
    for (Index i = 0; i < s.height; ++i)
      for (Index c = 0; c < k; ++c) part[i * k + c] = x[rows[i] * k + c];
  }

  // For one vector, BLAS's overhead would exceed the work.
  void forward(const Supernode& s, const T* L, T* x, Index k) const {
    const Index w = s.width, h = s.height;
    if (k > 1) {
      blas_.trsm('R', 'T', k, w, L, h, x, k);
      return blas_.gemm("NT", k, h - w, w, -1, x, k, L + w, h, 1, x + w * k, k);
    }
    for (Index j = 0; j < w; ++j) {
      const T known = x[j];
      for (Index i = j + 1; i < h; ++i) x[i] -= times(L[i + j * h], known);
    }
  }

  void backward(const Supernode& s, const T* L, T* x, Index k) const {
    const Index w = s.width, h = s.height;
    if (k > 1) {
      blas_.gemm("NN", k, w, h - w, -1, x + w * k, k, L + w, h, 1, x, k);
      return blas_.trsm('R', 'N', k, w, L, h, x, k);
    }
    for (Index j = w - 1; j >= 0; --j) {
      T sum = 0;
      for (Index i = h - 1; i > j; --i) sum += times(L[i + j * h], x[i]);
      x[j] -= sum;
    }
  }

  const Supernodes& structure_;
  Blas<T> blas_;
  T* values_;
  Index sides_;
  std::vector<T> work_;
  Indices places_;
};

}  // namespace hss
