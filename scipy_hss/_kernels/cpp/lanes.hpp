// A vector with one tree node in each SIMD lane, and its complex twin.
//
// Every algorithm is written once, as if for one scalar matrix. Where lanes disagree on
// a branch, all take both sides, and `select` keeps the right one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <stdexcept>
#include <type_traits>
#if defined(__SSE2__)
#include <immintrin.h>
#endif

namespace hss {

using Index = std::ptrdiff_t;

#if defined(__AVX512F__)
constexpr Index LANES = 8;
#elif defined(__AVX2__)
constexpr Index LANES = 4;
#else
constexpr Index LANES = 2;
#endif

using Real = double __attribute__((vector_size(8 * LANES)));
using Mask = decltype(Real{} < Real{});
// An entry of a NumPy array. Those that come over a network lie at any address.
using Double __attribute__((aligned(1))) = double;

constexpr double EPS = std::numeric_limits<double>::epsilon();
constexpr double TINY = 1e-290;  // The least number that is safe to divide by.

struct NoConvergence : std::runtime_error {
  NoConvergence() : std::runtime_error("An iteration did not converge, as on NaN.") {}
};

inline Real splat(double x) { return Real{} + x; }
inline Real select(Mask mask, Real yes, Real no) { return mask ? yes : no; }
inline Real max(Real a, Real b) { return select(a > b, a, b); }
inline Real abs(Real x) { return max(x, -x); }

inline Real sqrt(Real x) {
#if defined(__AVX512F__)
  return _mm512_maskz_sqrt_pd(0xff, x);
#elif defined(__AVX2__)
  return _mm256_sqrt_pd(x);
#elif defined(__SSE2__)
  return _mm_sqrt_pd(x);
#else
  return Real{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])};
#endif
}

inline bool any(Mask mask) {
#if defined(__AVX512F__)
  return _mm512_test_epi64_mask(__m512i(mask), __m512i(mask)) != 0;
#elif defined(__AVX2__)
  return _mm256_movemask_pd(__m256d(mask)) != 0;
#else
  return (mask[0] | mask[1]) != 0;
#endif
}

inline bool all(Mask mask) { return !any(~mask); }

// The largest lane; infinity if one is NaN, so that no check passes on it.
inline double largest_lane(Real x) {
  double most = x[0];
  for (Index lane = 1; lane < LANES; ++lane) most = x[lane] > most ? x[lane] : most;
  return any(x != x) ? std::numeric_limits<double>::infinity() : most;
}

// The power of two that brings `size` to about 1, and so rounds nothing.
inline Real reciprocal_power_of_two(Real size) {
  const Real bounded = select(size < 1e300, max(size, splat(1e-300)), splat(1e300));
  const Mask exponent = Mask(bounded) & (std::int64_t{0x7ff} << 52);
  return Real((std::int64_t{0x7fe} << 52) - exponent);
}

struct Complex {
  Real re, im;

  Complex() = default;
  Complex(Real x, Real y) : re(x), im(y) {}
  // GCC would copy the whole in halves of a vector, which the next load must wait for.
  // NOLINTBEGIN(modernize-use-equals-default, bugprone-unhandled-self-assignment)
  Complex(const Complex& z) : re(z.re), im(z.im) {}
  Complex& operator=(const Complex& z) {
    re = z.re;
    im = z.im;
    return *this;
  }
  // NOLINTEND(modernize-use-equals-default, bugprone-unhandled-self-assignment)
};

template <class T>
constexpr bool IS_COMPLEX = std::is_same_v<T, Complex>;

inline Complex operator-(const Complex& a) { return {-a.re, -a.im}; }
inline Complex operator+(const Complex& a, const Complex& b) {
  return {a.re + b.re, a.im + b.im};
}
inline Complex operator-(const Complex& a, const Complex& b) {
  return {a.re - b.re, a.im - b.im};
}
inline Complex operator*(const Complex& a, Real b) { return {a.re * b, a.im * b}; }
inline Complex operator/(const Complex& a, Real b) { return {a.re / b, a.im / b}; }
inline Complex operator*(const Complex& a, const Complex& b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
inline Complex select(Mask mask, const Complex& yes, const Complex& no) {
  return {select(mask, yes.re, no.re), select(mask, yes.im, no.im)};
}

// sum + a b, in the order that fuses best.
inline Real add_product(Real sum, Real a, Real b) { return sum + a * b; }
inline Complex add_product(const Complex& sum, const Complex& a, const Complex& b) {
  return {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

inline Real conj(Real x) { return x; }
inline Complex conj(const Complex& z) { return {z.re, -z.im}; }
inline Real real(Real x) { return x; }
inline Real real(const Complex& z) { return z.re; }
inline Real squared(Real x) { return x * x; }
inline Real squared(const Complex& z) { return z.re * z.re + z.im * z.im; }

// The magnitude within a factor of √2, which cannot overflow.
inline Real size_of(Real x) { return abs(x); }
inline Real size_of(const Complex& z) { return max(abs(z.re), abs(z.im)); }

inline Real abs(const Complex& z) {
  const Real scale = reciprocal_power_of_two(size_of(z));
  return sqrt(squared(z * scale)) / scale;
}

template <class T>
T from_real(Real x) {
  if constexpr (IS_COMPLEX<T>) {
    return {x, Real{}};
  } else {
    return x;
  }
}

template <class T>
T one() {
  return from_real<T>(splat(1));
}

// z / |z|, and 1 for zero.
template <class T>
T phase(const T& z) {
  const T scaled = z * reciprocal_power_of_two(size_of(z));
  const Real size = abs(scaled);
  return select(size > 0, scaled / size, one<T>());
}

inline void copy_lane(Real& to, const Real& from, Index lane) { to[lane] = from[lane]; }
inline void copy_lane(Complex& to, const Complex& from, Index lane) {
  copy_lane(to.re, from.re, lane);
  copy_lane(to.im, from.im, lane);
}

template <class T>
void swap_lane(T& a, T& b, Index lane) {
  const T old = a;
  copy_lane(a, b, lane);
  copy_lane(b, old, lane);
}

}  // namespace hss
