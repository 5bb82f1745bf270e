// The only file that knows an instruction set. The rest of the kernel is written once, on these
// vectors, and compiled for each target.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define SPARSECODE_INLINE inline __attribute__((always_inline))

namespace sparsecode {

#if defined(__AVX512VNNI__)
#define SPARSECODE_AVX512
constexpr int kVectorBytes = 64, kRegisters = 32;
#elif defined(__AVX2__)
#define SPARSECODE_AVX2
constexpr int kVectorBytes = 32, kRegisters = 16;
#elif defined(__aarch64__)
constexpr int kVectorBytes = 16, kRegisters = 32;
#else
constexpr int kVectorBytes = 16, kRegisters = 16;
#endif

template <class T>
constexpr int kLanes = kVectorBytes / sizeof(T);

template <class T, int Lanes>
struct VectorOf {
  typedef T type __attribute__((vector_size(Lanes * sizeof(T))));
};
template <class T, int Lanes = kLanes<T>>
using Vec = typename VectorOf<T, Lanes>::type;

using Shorts = Vec<int16_t>;
using Ints = Vec<int32_t>;
using Floats = Vec<float>;
using Doubles = Vec<double>;

template <class T>
SPARSECODE_INLINE Vec<T> load(const T* from) {
  Vec<T> v;
  std::memcpy(&v, from, sizeof v);
  return v;
}

// One vector of R, from as many values of T.
template <class R, class T>
SPARSECODE_INLINE Vec<R> load_as(const T* from) {
  // Without the intrinsics, GCC 12 converts each half by itself.
#if defined(SPARSECODE_AVX512)
  // The unmasked forms make GCC 12 warn about its own header, so these use full masks.
  if constexpr (std::is_same_v<T, float> && sizeof(R) == 8)
    return _mm512_maskz_cvtps_pd(0xFF, _mm256_loadu_ps(from));
  if constexpr (std::is_same_v<T, int16_t> && sizeof(R) == 4) {
    const __m256i shorts = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from));
    return _mm512_maskz_cvtepi32_ps(0xFFFF, _mm512_maskz_cvtepi16_epi32(0xFFFF, shorts));
  }
#elif defined(SPARSECODE_AVX2)
  if constexpr (std::is_same_v<T, float> && sizeof(R) == 8)
    return _mm256_cvtps_pd(_mm_loadu_ps(from));
  if constexpr (std::is_same_v<T, int16_t> && sizeof(R) == 4) {
    const __m128i shorts = _mm_loadu_si128(reinterpret_cast<const __m128i*>(from));
    return _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(shorts));
  }
#endif
  Vec<T, kLanes<R>> v;
  std::memcpy(&v, from, sizeof v);
  return __builtin_convertvector(v, Vec<R>);
}

template <class T, class V>
SPARSECODE_INLINE void store(T* to, V v) {
  typedef V Unaligned __attribute__((aligned(sizeof(T))));
  *reinterpret_cast<Unaligned*>(to) = v;
}

template <class T>
SPARSECODE_INLINE Vec<T> splat(T value) {
  return value - Vec<T>{};
}

// 0, 1, 2, ...
template <class T>
SPARSECODE_INLINE Vec<T> lane_numbers() {
  static constexpr T numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return load(numbers);
}

template <class V>
SPARSECODE_INLINE V larger(V a, V b) {
  return a > b ? a : b;
}

template <class V>
SPARSECODE_INLINE V magnitude(V v) {
  using Bits = decltype(v < v);
  return V(Bits(v) & ~Bits(-V{}));
}

// Combines the lanes by halves, down to a vector of `Keep`. The order is fixed, and so is the
// rounding.
template <class T, int Keep, int Lanes = kLanes<T>, class Combine>
SPARSECODE_INLINE Vec<T, Keep> fold(Vec<T, Lanes> v, Combine combine) {
  if constexpr (Lanes == Keep) {
    return v;
  } else {
    Vec<T, Lanes / 2> halves[2];
    std::memcpy(halves, &v, sizeof v);
    return fold<T, Keep, Lanes / 2>(combine(halves[0], halves[1]), combine);
  }
}

template <class T>
SPARSECODE_INLINE T sum_of(Vec<T> v) {
  const auto pair = fold<T, 2>(v, [](auto a, auto b) { return a + b; });
  return pair[0] + pair[1];
}

template <class T>
SPARSECODE_INLINE T max_of(Vec<T> v) {
  const auto pair = fold<T, 2>(v, [](auto a, auto b) { return larger(a, b); });
  return larger(pair[0], pair[1]);
}

// Rounds to the nearest integers, which must fit. Adding 1.5 × 2²³ to a float leaves them in its
// low bits.
template <class T>
SPARSECODE_INLINE Vec<int16_t, kLanes<T>> to_shorts(Vec<T> v) {
  const auto shifted = __builtin_convertvector(v, Vec<float, kLanes<T>>) + 12582912.0f;
  return __builtin_convertvector(Vec<int32_t, kLanes<T>>(shifted), Vec<int16_t, kLanes<T>>);
}

// What each target provides:
//   mul_add(a, b, c)          a × b + c, fused where the processor can
//   add_pairs(a, b, c)        c[i] + a[2i] × b[2i] + a[2i + 1] × b[2i + 1]
//   mul_high(a, b)            a × b / 2¹⁵, rounded to nearest
//   pack_rounded(low, high)   both vectors' floats, which must fit, rounded to nearest
//   abs_shorts(v)             |v|, where −2¹⁵ may give anything
//   max_short(v)              the largest lane
//   at_least(values, threshold)     one bit for each of 64 values that is ≥ threshold

#if defined(SPARSECODE_AVX512)

SPARSECODE_INLINE Floats mul_add(Floats a, Floats b, Floats c) { return _mm512_fmadd_ps(a, b, c); }
SPARSECODE_INLINE Doubles mul_add(Doubles a, Doubles b, Doubles c) {
  return _mm512_fmadd_pd(a, b, c);
}
SPARSECODE_INLINE Ints add_pairs(Shorts a, Shorts b, Ints c) {
  // With the intrinsic, GCC 12 copies every accumulator in every turn of a loop.
  asm("vpdpwssd %2, %1, %0" : "+v"(c) : "v"(a), "v"(b));
  return c;
}
SPARSECODE_INLINE Shorts mul_high(Shorts a, Shorts b) {
  return Shorts(_mm512_mulhrs_epi16(__m512i(a), __m512i(b)));
}
SPARSECODE_INLINE Shorts abs_shorts(Shorts v) { return Shorts(_mm512_abs_epi16(__m512i(v))); }
SPARSECODE_INLINE uint64_t at_least(const int16_t* values, Shorts threshold) {
  return _mm512_kunpackd(_mm512_cmpge_epi16_mask(__m512i(load(values + 32)), __m512i(threshold)),
                         _mm512_cmpge_epi16_mask(__m512i(load(values)), __m512i(threshold)));
}

#elif defined(SPARSECODE_AVX2)

SPARSECODE_INLINE Floats mul_add(Floats a, Floats b, Floats c) { return _mm256_fmadd_ps(a, b, c); }
SPARSECODE_INLINE Doubles mul_add(Doubles a, Doubles b, Doubles c) {
  return _mm256_fmadd_pd(a, b, c);
}
SPARSECODE_INLINE Ints add_pairs(Shorts a, Shorts b, Ints c) {
  c += Ints(_mm256_madd_epi16(__m256i(a), __m256i(b)));
  asm("" : "+x"(c));  // If the compiler delayed the sum, the products would be spilled.
  return c;
}
SPARSECODE_INLINE Shorts mul_high(Shorts a, Shorts b) {
  return Shorts(_mm256_mulhrs_epi16(__m256i(a), __m256i(b)));
}
SPARSECODE_INLINE Shorts abs_shorts(Shorts v) { return Shorts(_mm256_abs_epi16(__m256i(v))); }
SPARSECODE_INLINE uint64_t at_least(const int16_t* values, Shorts threshold) {
  const auto below = [threshold](const int16_t* from) -> uint64_t {
    const __m256i bytes =
        _mm256_packs_epi16(__m256i(load(from) < threshold), __m256i(load(from + 16) < threshold));
    return uint32_t(_mm256_movemask_epi8(_mm256_permute4x64_epi64(bytes, 0xD8)));
  };
  return ~(below(values) | below(values + 32) << 32);
}

#else

template <class V>
SPARSECODE_INLINE V mul_add(V a, V b, V c) {
  return a * b + c;
}
SPARSECODE_INLINE Ints add_pairs(Shorts a, Shorts b, Ints c) {
#if defined(__SSE2__)
  return c + Ints(_mm_madd_epi16(__m128i(a), __m128i(b)));
#elif defined(__aarch64__)
  return c + vpaddq_s32(vmull_s16(vget_low_s16(a), vget_low_s16(b)), vmull_high_s16(a, b));
#else
  for (int i = 0; i < 4; ++i) c[i] += a[2 * i] * b[2 * i] + a[2 * i + 1] * b[2 * i + 1];
  return c;
#endif
}
SPARSECODE_INLINE Shorts mul_high(Shorts a, Shorts b) {
#if defined(__SSE2__)
  const __m128i high = _mm_mulhi_epi16(__m128i(a), __m128i(b));
  const __m128i low = _mm_srli_epi16(_mm_mullo_epi16(__m128i(a), __m128i(b)), 14);
  return Shorts(_mm_add_epi16(_mm_add_epi16(high, high), _mm_avg_epu16(low, __m128i{})));
#elif defined(__aarch64__)
  return vqrdmulhq_s16(a, b);
#else
  for (int i = 0; i < 8; ++i) a[i] = int16_t((a[i] * b[i] + 0x4000) >> 15);
  return a;
#endif
}
SPARSECODE_INLINE Shorts abs_shorts(Shorts v) { return larger(v, Shorts(-Vec<uint16_t>(v))); }
SPARSECODE_INLINE uint64_t at_least(const int16_t* values, Shorts threshold) {
  Shorts any{};
  for (int i = 0; i < 64; i += 8) any |= load(values + i) >= threshold;
  uint64_t bits = 0;
  if (Vec<uint64_t>(any)[0] | Vec<uint64_t>(any)[1]) {
    for (int i = 0; i < 64; ++i) bits |= uint64_t(values[i] >= threshold[0]) << i;
  }
  return bits;
}

#endif

SPARSECODE_INLINE Shorts pack_rounded(Floats low, Floats high) {
#if defined(SPARSECODE_AVX2)
  const __m256i mixed = _mm256_packs_epi32(_mm256_cvtps_epi32(low), _mm256_cvtps_epi32(high));
  return Shorts(_mm256_permute4x64_epi64(mixed, 0xD8));
#else
  const Vec<int16_t, kLanes<float>> halves[] = {to_shorts<float>(low), to_shorts<float>(high)};
  return load(reinterpret_cast<const int16_t*>(halves));
#endif
}

// One bit for each lane that is at least its threshold.
template <class V>
SPARSECODE_INLINE unsigned lanes_at_least(V values, V thresholds) {
#if defined(SPARSECODE_AVX512)
  if constexpr (sizeof(values[0]) == 4)
    return _mm512_cmp_ps_mask(__m512(values), __m512(thresholds), _CMP_GE_OQ);
  return _mm512_cmp_pd_mask(__m512d(values), __m512d(thresholds), _CMP_GE_OQ);
#elif defined(SPARSECODE_AVX2)
  const auto reached = values >= thresholds;
  if constexpr (sizeof(values[0]) == 4) return _mm256_movemask_ps(__m256(reached));
  return _mm256_movemask_pd(__m256d(reached));
#else
  const auto reached = values >= thresholds;
  unsigned bits = 0;
  for (size_t i = 0; i < sizeof(V) / sizeof(values[0]); ++i) bits |= reached[i] & 1u << i;
  return bits;
#endif
}

template <class T>
SPARSECODE_INLINE uint64_t at_least(const T* values, Vec<T> threshold) {
  uint64_t bits = 0;
#pragma GCC unroll 16
  for (int i = 0; i < 64; i += kLanes<T>) {
    bits |= uint64_t(lanes_at_least(load(values + i), threshold)) << i;
  }
  return bits;
}

// Calls `work` with each lane whose bit is set.
template <class Work>
SPARSECODE_INLINE void for_lanes(unsigned lanes, Work work) {
  for (; lanes; lanes &= lanes - 1) work(__builtin_ctz(lanes));
}

// The vector of `value(0)`, `value(1)` and so on.
template <class Value, int... Lane>
SPARSECODE_INLINE Doubles from_lanes(Value value, std::integer_sequence<int, Lane...>) {
  return Doubles{value(Lane)...};
}
template <class Value>
SPARSECODE_INLINE Doubles from_lanes(Value value) {
  return from_lanes(value, std::make_integer_sequence<int, kLanes<double>>());
}

// Adding this to a double of less than 2³¹ rounds it, and leaves that integer in the low bits.
constexpr double kRoundingShift = 6755399441055744.0;

SPARSECODE_INLINE int16_t low_bits(const double* shifted) {
  int16_t bits;
  std::memcpy(&bits, shifted, sizeof bits);
  return bits;
}

SPARSECODE_INLINE Doubles square_root(Doubles v) {
  for (int i = 0; i < kLanes<double>; ++i) v[i] = __builtin_sqrt(v[i]);
  return v;
}

SPARSECODE_INLINE int max_short(Shorts v) {
#if defined(__AVX2__)
  const auto eight = fold<int16_t, 8>(v, [](auto a, auto b) { return larger(a, b); });
  // The flip turns the signed order into the reverse of the unsigned one.
  return int16_t(_mm_cvtsi128_si32(_mm_minpos_epu16(__m128i(eight ^ 0x7FFF))) ^ 0x7FFF);
#else
  return max_of<int16_t>(v);
#endif
}

}  // namespace sparsecode
