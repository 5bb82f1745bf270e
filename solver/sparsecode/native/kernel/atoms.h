// A dictionary as the kernel reads it.
#pragma once

#include "kernel.h"
#include "product.h"

namespace sparsecode {

// Each atom is the user's, divided by a power of two that brings its length into [√½, √2). That
// rounds nothing, so fits and residuals refer to the very numbers that the user gave.
template <class T>
struct Atoms {
  Atoms(const Matrix& matrix, bool normalize, Team& team)
      : signal_length(matrix.signal_length),
        count(matrix.atom_count),
        length(padded<T>(signal_length)),
        stride(row_stride<T>(signal_length)),
        padded_count(round_up(count, kAtomBlock)),
        normalized(normalize),
        values(padded_count * stride),
        exponents(padded_count),
        energies(padded_count),
        weights(padded_count) {
    packed.length = round_up(signal_length, 2);
    packed.count = padded_count;
    packed.panels = Buffer<int16_t>(padded_count * packed.length);
    packed.units = Buffer<float>(padded_count);
    Buffer<T> errors(padded_count);
    team.run(padded_count / kAtomBlock, 4.0 * padded_count * length, [&] {
      Buffer<int16_t> rounded(kAtomBlock * row_stride<int16_t>(length));
      for (size_t block; team.next(block);) {
        copy_block(matrix, block * kAtomBlock);
        prepare_block(block * kAtomBlock, rounded.data(), errors.data());
      }
    });
    weigh(normalize);
    for (size_t j = 0; j < count; ++j) {
      packed.units[j] *= float(weights[j]);
      rounding = std::max(rounding, errors[j] * weights[j]);
    }
  }

  const T* operator[](size_t j) const { return &values[j * stride]; }

  const size_t signal_length, count;
  const size_t length, stride, padded_count;
  const bool normalized;
  Buffer<T> values;
  Buffer<int32_t> exponents;
  Buffer<T> energies;  // ‖atom‖²; not finite if the atom is not.
  Buffer<T> weights;   // Atoms are picked by weight × |⟨r, atom⟩|, which is at most ‖r‖.
  PackedAtoms packed;
  T rounding = 0;  // The largest weight × ‖packed atom − atom‖.

 private:
  void copy_block(const Matrix& matrix, size_t first) {
    const T* from = static_cast<const T*>(matrix.data);
    const size_t real = std::min(kAtomBlock, count - first);
    T* to = &values[first * stride];
    for (size_t j = 0; j < kAtomBlock; ++j) {
      std::fill(to + j * stride + (j < real ? signal_length : 0), to + (j + 1) * stride, T(0));
    }
    if (matrix.atoms_are_rows) {
      for (size_t j = 0; j < real; ++j) {
        std::copy_n(from + (first + j) * signal_length, signal_length, to + j * stride);
      }
    } else {
      transpose(from + first, count, signal_length, real, to, stride);
    }
  }

  void prepare_block(size_t first, int16_t* rounded, T* errors) {
    const size_t rounded_stride = row_stride<int16_t>(length);
    for (size_t j = first; j < first + kAtomBlock; ++j) {
      T* atom = &values[j * stride];
      int16_t* integers = rounded + (j - first) * rounded_stride;
      exponents[j] = bring_into_range(atom, length);
      exponents[j] += bring_to_unit(atom, length, energies[j]);
      if (!(energies[j] > 0 && std::isfinite(energies[j]))) {
        std::fill_n(integers, length, 0);
        exponents[j] = 0;
        packed.units[j] = errors[j] = 0;
        continue;
      }
      const auto [unit, error] = quantize(atom, length, integers);
      packed.units[j] = float(unit);
      errors[j] = error * unit;
    }
    int32_t* to = reinterpret_cast<int32_t*>(&packed.panels[first * packed.length]);
    for (size_t begin = 0; begin < packed.length; begin += kProductRun) {
      const size_t pairs = std::min(kProductRun, packed.length - begin) / 2;
      for (size_t j = 0; j < kAtomBlock; j += kPanelAtoms, to += pairs * kPanelAtoms) {
        transpose(reinterpret_cast<const int32_t*>(rounded + j * rounded_stride + begin),
                  rounded_stride / 2, kPanelAtoms, pairs, to, kPanelAtoms);
      }
    }
  }

  void weigh(bool normalize) {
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
