// A dictionary as the kernel reads it.
#pragma once

#include "dictionary/shared_directions.h"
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
        length(round_up(padded<T>(signal_length), kLanes<float>)),
        compact(2 * signal_length < length),
        stride(compact ? signal_length : row_stride<T>(length)),
        padded_count(round_up(count, kAtomBlock)),
        normalized(normalize),
        values(count * stride + (compact ? length : 0)),
        exponents(Buffer<int32_t>::zeros(padded_count)),
        energies(Buffer<T>::zeros(padded_count)),
        weights(padded_count),
        packed(signal_length, count) {
    if (compact) std::fill_n(&values[count * stride], length, T(0));
    Buffer<bool> constant(count);
    pool.run(padded_count / kAtomBlock, 2.0 * count * length, [&] {
      Buffer<T> copy(compact ? length : 0);
      for (size_t block; pool.next(block);) {
        const size_t first = block * kAtomBlock, size = std::min(kAtomBlock, count - first);
        copy_block(matrix, first, size);
        for (size_t j = first; j < first + size; ++j) {
          const T* atom = scale_atom(j, copy.data());
          constant[j] = atom && std::equal(atom + 1, atom + signal_length, atom);
        }
      }
    });
    set_weights(normalize);
    find_shared_directions(std::find(&constant[0], &constant[0] + count, true) - &constant[0]);
    fitted_in_lanes = signal_length <= 1280 && count <= (shared.count() ? 2048 : 768);
  }

  // Makes the 16-bit copy, which solving needs. That takes half as much memory again, so a caller
  // may free the user's matrix first.
  void pack(ThreadPool& pool) {
    Buffer<float> errors(count), remainders(count);
    pool.run(padded_count / kAtomBlock, 2.0 * count * length, [&] {
      Buffer<int16_t> rounded(packed.by_rows ? 0 : kAtomBlock * packed.row_stride);
      Buffer<double> scratch(shared.count() ? length : 0);
      Buffer<T> copy(compact ? length : 0);
      for (size_t block; pool.next(block);) {
        const size_t first = block * kAtomBlock, size = std::min(kAtomBlock, count - first);
        int16_t* integers = packed.by_rows ? packed.panels.data() : rounded.data();
        for (size_t j = first; j < first + size; ++j) {
          int16_t* row = integers + (j - first) * packed.row_stride;
          const Rounding made = shared.count()
                                    ? quantize_remainder(j, scratch.data(), row, remainders[j])
                                    : quantize_atom(j, copy.data(), row);
          packed.units[j] = made.unit;
          errors[j] = made.error * made.unit;
        }
        if (!packed.by_rows) packed.pack_block(first, size, integers);
      }
    });
    if (shared.count()) {
      weigh_coordinates();
      remainder =
          1.001f * std::max(*std::max_element(&remainders[0], &remainders[0] + count), 1e-6f);
    }
    for (size_t j = 0; j < count; ++j) {
      packed.units[j] *= float(weights[j]);
      rounding = std::max(rounding, float(errors[j] * weights[j]));
    }
    is_packed = true;
  }

  // `length` values may be read from here. Past `signal_length` they are zeros, or if the atoms are
  // compact they are the next atoms, which a product with a padded vector ignores.
  const T* operator[](size_t j) const { return &values[j * stride]; }

  template <class R>
  R* copy_padded(size_t j, R* to) const {
    std::fill(std::copy_n((*this)[j], signal_length, to), to + length, R(0));
    return to;
  }

  // Whether the atoms' inner products are computed in a wider precision than their own.
  bool widened() const { return fitted_in_lanes && sizeof(T) == 4; }

  // A row of `weighted_coordinates`, scaled until its largest entry is 32766.
  const int16_t* coarse_coordinates(int q) const { return &rounded_coordinates_[q * padded_count]; }

  size_t bytes() const {
    return values.bytes() + exponents.bytes() + energies.bytes() + weights.bytes() +
           packed.panels.bytes() + packed.units.bytes() + coordinates.bytes() +
           weighted_coordinates.bytes() + rounded_coordinates_.bytes();
  }

  const size_t signal_length, count;
  const size_t length;  // Of a padded vector.
  const bool compact;   // Very short atoms are stored without padding, which would outweigh them.
  const size_t stride, padded_count;
  const bool normalized;
  // Whether signals are fitted in lanes, in float64. That gains most where a step is short, and
  // where the atoms are coherent. With many atoms the lanes' Gram rows outgrow the cache, and with
  // long ones a float64 Gram matrix takes too long to compute.
  bool fitted_in_lanes = false;
  bool is_packed = false;
  Buffer<T> values;
  Buffer<int32_t> exponents;
  Buffer<T> energies;  // ‖atom‖²; not finite if the atom is not.
  Buffer<T> weights;   // Atoms are picked by weight × |⟨r, atom⟩|, which is at most ‖r‖.

  // The largest of `exponents`, and one over the longest atom's length in units of that power of
  // two.
  int top_exponent = 0;
  T per_longest = 1;

  SharedDirections shared;
  Buffer<double> coordinates;          // `kMaxDirections` for each atom.
  Buffer<float> weighted_coordinates;  // For each direction, weight × coordinate of all atoms.
  float largest_coordinates[kMaxDirections] = {};  // In each of those rows.
  PackedAtoms packed;                              // The atoms, less the shared directions.
  float remainder = 1;                             // The largest weight × length among those.
  float rounding = 0;  // The largest weight × length of their rounding errors.

 private:
  Rounding quantize_atom(size_t j, T* copy, int16_t* integers) const {
    if (!(energies[j] > 0)) {
      std::fill_n(integers, length, 0);
      return {0, 0};
    }
    return quantize(compact ? copy_padded(j, copy) : (*this)[j], length, energies[j], integers);
  }

  // Rounds what the shared directions leave of atom j, and gives that part's weighted length.
  Rounding quantize_remainder(size_t j, double* scratch, int16_t* integers, float& weighted) {
    std::copy_n((*this)[j], length, scratch);
    const double energy = shared.split(scratch, &coordinates[j * kMaxDirections], scratch);
    weighted = float(std::sqrt(energy) * weights[j]);
    return quantize(scratch, length, energy, integers);
  }

  // A constant atom counts as a shared direction, since every signal with a mean has much of it.
  // `constant` is its index, or `count` if there is none.
  void find_shared_directions(size_t constant) {
    const auto finite = [](T energy) { return std::isfinite(energy); };
    if (signal_length < 16 || count < 32 ||
        !std::all_of(&energies[0], &energies[0] + count, finite))
      return;
    const size_t size = std::min<size_t>(count / 4, 64);
    Buffer<double> copies((size + 1) * length);
    const auto unit_copy = [&](size_t j, size_t place) {
      double* copy = &copies[place * length];
      std::copy_n((*this)[j], length, copy);
      if (energies[j] > 0) scale(copy, length, 1 / std::sqrt(double(energies[j])));
      return copy;
    };
    if (constant < count) shared.add(unit_copy(constant, size), length);
    std::vector<double*> sample;
    for (size_t i = 0; i < size; ++i) sample.push_back(unit_copy(i * count / size, i));
    shared.add_principal(sample, length, int(std::min(signal_length / 8, size / 4)));
    if (shared.count()) coordinates = Buffer<double>::zeros(count * kMaxDirections);
  }

  void weigh_coordinates() {
    weighted_coordinates = Buffer<float>::zeros(shared.count() * padded_count);
    rounded_coordinates_ = Buffer<int16_t>(shared.count() * padded_count);
    for (int q = 0; q < shared.count(); ++q) {
      for (size_t j = 0; j < count; ++j) {
        const float value = float(coordinates[j * kMaxDirections + q] * weights[j]);
        weighted_coordinates[q * padded_count + j] = value;
        largest_coordinates[q] = std::max(largest_coordinates[q], std::abs(value));
      }
      const double factor = 32766 / std::max(double(largest_coordinates[q]), 1e-30);
      for (size_t j = q * padded_count; j < (q + 1) * padded_count; ++j) {
        rounded_coordinates_[j] = int16_t(std::lrint(weighted_coordinates[j] * factor));
      }
    }
  }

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

  // Returns the atom, scaled and padded, or null if it is zero or not finite.
  const T* scale_atom(size_t j, T* copy) {
    T* atom = compact ? copy_padded(j, copy) : &values[j * stride];
    int exponent = bring_into_range(atom, length);
    exponent += bring_to_unit(atom, length, energies[j]);
    if (compact) std::copy_n(atom, signal_length, &values[j * stride]);
    if (!(energies[j] > 0 && std::isfinite(energies[j]))) return nullptr;
    exponents[j] = exponent;
    return atom;
  }

  void set_weights(bool normalize) {
    constexpr int kNone = std::numeric_limits<int>::min();
    int top = kNone;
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
      const T relative = std::max(T(shifted(1.0, exponents[j] - top)),
                                  std::numeric_limits<T>::min() / kEpsilon / kEpsilon);
      weights[j] = normalize ? 1 / norm : relative;
      longest = std::max(longest, relative * norm);
    }
    if (top == kNone) return;
    top_exponent = top, per_longest = 1 / longest;
    if (!normalize) scale(weights.data(), padded_count, per_longest);
  }

  static constexpr T kEpsilon = std::numeric_limits<T>::epsilon();

  Buffer<int16_t> rounded_coordinates_;
};

}  // namespace sparsecode
