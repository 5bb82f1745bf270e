// A dictionary as the kernel reads it.
#pragma once

#include "kernel.h"
#include "vectors/integer_product.h"

namespace sparsecode {

// Each atom is the user's, divided by a power of two that brings its length into [√½, √2). That
// rounds nothing, so fits and residuals refer to the very numbers that the user gave.
template <class T>
struct Atoms {
  Atoms(const Matrix& matrix, bool normalize, ThreadPool& pool)
      : signal_length(matrix.signal_length),
        count(matrix.atom_count),
        length(padded<T>(signal_length)),
        compact(2 * signal_length < length),
        stride(compact ? signal_length : row_stride<T>(signal_length)),
        padded_count(round_up(count, kAtomBlock)),
        normalized(normalize),
        values(count * stride + (compact ? length : 0)),
        exponents(Buffer<int32_t>::zeros(padded_count)),
        energies(Buffer<T>::zeros(padded_count)),
        weights(padded_count),
        packed(signal_length, count) {
    if (compact) std::fill_n(&values[count * stride], length, T(0));
    Buffer<T> errors(count);
    pool.run(padded_count / kAtomBlock, 4.0 * count * length, [&] {
      Buffer<int16_t> rounded(packed.by_rows ? 0 : kAtomBlock * packed.row_stride);
      Buffer<T> copy(compact ? length : 0);
      for (size_t block; pool.next(block);) {
        const size_t first = block * kAtomBlock, size = std::min(kAtomBlock, count - first);
        int16_t* integers = packed.by_rows ? packed.panels.data() : rounded.data();
        copy_block(matrix, first, size);
        for (size_t j = 0; j < size; ++j) {
          errors[first + j] = prepare(first + j, copy.data(), integers + j * packed.row_stride);
        }
        if (!packed.by_rows) packed.pack_block(first, size, integers);
      }
    });
    set_weights(normalize);
    for (size_t j = 0; j < count; ++j) {
      packed.units[j] *= float(weights[j]);
      rounding = std::max(rounding, errors[j] * weights[j]);
    }
  }

  // `length` values may be read from here. Past `signal_length` they are zeros, or if the atoms are
  // compact they are the next atoms, which a product with a padded vector ignores.
  const T* operator[](size_t j) const { return &values[j * stride]; }

  T* copy_padded(size_t j, T* to) const {
    std::fill(std::copy_n((*this)[j], signal_length, to), to + length, T(0));
    return to;
  }

  size_t bytes() const {
    return values.bytes() + exponents.bytes() + energies.bytes() + weights.bytes() +
           packed.panels.bytes() + packed.units.bytes();
  }

  const size_t signal_length, count;
  const size_t length;  // Of a padded vector.
  const bool compact;   // Very short atoms are stored without padding, which would outweigh them.
  const size_t stride, padded_count;
  const bool normalized;
  Buffer<T> values;
  Buffer<int32_t> exponents;
  Buffer<T> energies;  // ‖atom‖²; not finite if the atom is not.
  Buffer<T> weights;   // Atoms are picked by weight × |⟨r, atom⟩|, which is at most ‖r‖.
  PackedAtoms packed;
  T rounding = 0;  // The largest weight × ‖packed atom − atom‖.

 private:
  void copy_block(const Matrix& matrix, size_t first, size_t size) {
    const T* from = static_cast<const T*>(matrix.data);
    T* to = &values[first * stride];
    for (size_t j = 0; j < size; ++j) {
      std::fill(to + j * stride + signal_length, to + (j + 1) * stride, T(0));
    }
    if (matrix.atoms_are_rows) {
      for (size_t j = 0; j < size; ++j) {
        std::copy_n(from + (first + j) * signal_length, signal_length, to + j * stride);
      }
    } else {
      transpose(from + first, count, signal_length, size, to, stride);
    }
  }

  // Scales atom j, rounds it to `integers`, and returns the error of that rounding.
  T prepare(size_t j, T* copy, int16_t* integers) {
    T* atom = compact ? copy_padded(j, copy) : &values[j * stride];
    int exponent = bring_into_range(atom, length);
    exponent += bring_to_unit(atom, length, energies[j]);
    if (compact) std::copy_n(atom, signal_length, &values[j * stride]);
    if (!(energies[j] > 0 && std::isfinite(energies[j]))) {
      std::fill_n(integers, length, 0);
      return 0;
    }
    const auto [unit, error] = quantize(atom, length, integers);
    exponents[j] = exponent;
    packed.units[j] = float(unit);
    return error * unit;
  }

  void set_weights(bool normalize) {
    int top = std::numeric_limits<int>::min();
    for (size_t j = 0; j < count; ++j) {
      if (energies[j] > 0) top = std::max(top, exponents[j]);
    }
    T longest = 0;
    for (size_t j = 0; j < padded_count; ++j) {
      if (!(energies[j] > 0)) {
        weights[j] = 0;
        continue;
      }
      const T norm = std::sqrt(energies[j]);
      // The floor keeps an atom eligible, however short it is beside the longest.
      weights[j] = normalize ? 1 / norm
                             : std::max(T(shifted(1.0, exponents[j] - top)),
                                        std::numeric_limits<T>::min() / kEpsilon / kEpsilon);
      longest = std::max(longest, weights[j] * norm);
    }
    if (!normalize && longest > 0) scale(weights.data(), padded_count, 1 / longest);
  }

  static constexpr T kEpsilon = std::numeric_limits<T>::epsilon();
};

}  // namespace sparsecode
