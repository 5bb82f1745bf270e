// Vector arithmetic in the working precision. Lengths are padded to whole cache lines, and the
// order of every sum depends on the length alone. Where a function has two types, stored values of
// T are widened to R, and the arithmetic is in R.
#pragma once

#include <cmath>
#include <limits>

#include "vectors/memory.h"
#include "vectors/simd.h"

namespace sparsecode {

template <class T, class R>
SPARSECODE_INLINE Vec<R> dot_lanes(const T* a, const R* b, size_t length) {
  constexpr int L = kLanes<R>;
  Vec<R> sums[4] = {};
  size_t i = 0;
  for (; i + 4 * L <= length; i += 4 * L) {
    for (int v = 0; v < 4; ++v) {
      sums[v] = mul_add(load_as<R>(a + i + v * L), load(b + i + v * L), sums[v]);
    }
  }
  for (; i < length; i += L) sums[0] = mul_add(load_as<R>(a + i), load(b + i), sums[0]);
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

template <class T, class R>
SPARSECODE_INLINE R dot(const T* a, const R* b, size_t length) {
  return sum_of<R>(dot_lanes(a, b, length));
}

// An entry of the Gram matrix is the sum, in order, of `add_overlaps` over runs of this length.
template <class T>
constexpr size_t kOverlapRun = 4096 / sizeof(T);

// The most roundings that a term goes through in `dot`, or in an entry of the Gram matrix.
template <class T>
size_t rounding_depth(size_t length) {
  const size_t in_runs = std::min(length, kOverlapRun<T>) / kLanes<T> + length / kOverlapRun<T>;
  return std::max(length / (4 * kLanes<T>), in_runs) + 8;
}

// out[r][c] += ⟨a[r], b[c]⟩ over [begin, end). Each entry has an accumulator to itself, so its bits
// do not depend on the block's shape: an entry computed on demand equals the stored one.
template <int Rows, int Columns, class S, class T, class R>
SPARSECODE_INLINE void add_overlaps(const S* const* a, const T* const* b, size_t begin, size_t end,
                                    R* out, size_t out_stride) {
  Vec<R> sums[Rows][Columns] = {};
  for (size_t i = begin; i < end; i += kLanes<R>) {
    for (int r = 0; r < Rows; ++r) {
      for (int c = 0; c < Columns; ++c) {
        sums[r][c] = mul_add(load_as<R>(a[r] + i), load_as<R>(b[c] + i), sums[r][c]);
      }
    }
  }
#pragma GCC unroll 8
  for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 8
    for (int c = 0; c < Columns; ++c) out[r * out_stride + c] += sum_of<R>(sums[r][c]);
  }
}

constexpr int kOverlapBlock = 4;

// out[i] = ⟨vector, rows[i]⟩, with the bits of a Gram matrix's entries. `rows` and `out` are padded
// to a multiple of `kOverlapBlock`.
template <class S, class T, class R>
void overlaps_of(const S* vector, const T* const* rows, int count, size_t length, R* out) {
  for (int i = 0; i < count; i += kOverlapBlock) std::fill_n(out + i, kOverlapBlock, R(0));
  for (size_t begin = 0; begin < length; begin += kOverlapRun<R>) {
    const size_t end = std::min(begin + kOverlapRun<R>, length);
    for (int i = 0; i < count; i += kOverlapBlock) {
      add_overlaps<1, kOverlapBlock>(&vector, rows + i, begin, end, out + i, 0);
    }
  }
}

// out = from − Σ weights[i] × rows[i]. Returns ‖out‖².
template <class T, class R>
R subtract_rows(const R* from, const T* const* rows, const R* weights, int count, size_t length,
                R* out) {
  constexpr int L = kLanes<R>;
  Vec<R> energy{};
  size_t at = 0;
  const auto blocks_of = [&](auto width) {
    for (; at + width * L <= length; at += width * L) {
      Vec<R> sums[width()];
      for (int v = 0; v < width; ++v) sums[v] = load(from + at + v * L);
      for (int i = 0; i < count; ++i) {
        const Vec<R> weight = splat(-weights[i]);
        for (int v = 0; v < width; ++v) {
          sums[v] = mul_add(weight, load_as<R>(rows[i] + at + v * L), sums[v]);
        }
      }
      Vec<R> block{};
      for (int v = 0; v < width; ++v) {
        store(out + at + v * L, sums[v]);
        block = mul_add(sums[v], sums[v], block);
      }
      energy += block;
    }
  };
  blocks_of(std::integral_constant<int, 8>());
  blocks_of(std::integral_constant<int, 4>());
  blocks_of(std::integral_constant<int, 1>());
  return sum_of<R>(energy);
}

// value × 2^exponent. Building the power from its bits is several times as fast as ldexp.
SPARSECODE_INLINE double shifted(double value, int exponent) {
  if (exponent < -1022 || exponent > 1023) return std::ldexp(value, exponent);
  const uint64_t bits = uint64_t(exponent + 1023) << 52;
  double power;
  std::memcpy(&power, &bits, sizeof power);
  return value * power;
}

// The e with 2^e ≤ value < 2^(e + 1), for a normal, positive value.
SPARSECODE_INLINE int exponent_of(double value) {
  uint64_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return int(bits >> 52 & 0x7FF) - 1023;
}

template <class T>
SPARSECODE_INLINE void scale(T* values, size_t length, T factor) {
  for (size_t i = 0; i < length; i += kLanes<T>) store(values + i, load(values + i) * factor);
}

// to += factor × from
template <class T>
SPARSECODE_INLINE void add_scaled(T* to, T factor, const T* from, size_t length) {
  for (size_t i = 0; i < length; i += kLanes<T>)
    store(to + i, mul_add(splat(factor), load(from + i), load(to + i)));
}

template <class T>
SPARSECODE_INLINE T sum(const T* values, size_t length) {
  Vec<T> total{};
  for (size_t i = 0; i < length; i += kLanes<T>) total += load(values + i);
  return sum_of<T>(total);
}

// Divides by a power of two, which is exact, so that the largest entry comes near 1 and no square
// overflows or vanishes. Returns the exponent.
template <class T>
int bring_into_range(T* values, size_t length) {
  constexpr int kLimit = std::numeric_limits<T>::max_exponent - 2;
  Vec<T> peak{};
  for (size_t i = 0; i < length; i += kLanes<T>) peak = larger(magnitude(load(values + i)), peak);
  const int exponent = std::clamp(exponent_of(max_of<T>(peak)), -kLimit, kLimit);
  scale(values, length, T(shifted(1.0, -exponent)));
  return exponent;
}

// After `bring_into_range`, divides by the power of two that puts the length in [√½, √2). Returns
// the exponent, and sets `energy`, which is zero or not finite if the vector is.
template <class T>
int bring_to_unit(T* values, size_t length, T& energy) {
  energy = dot(values, values, length);
  if (!(energy > 0 && std::isfinite(energy))) return 0;
  const int excess = (exponent_of(energy) + 1) >> 1;
  scale(values, length, T(shifted(1.0, -excess)));
  energy = T(shifted(energy, -2 * excess));
  return excess;
}

}  // namespace sparsecode
