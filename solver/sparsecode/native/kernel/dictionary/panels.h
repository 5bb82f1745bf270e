// The product of vectors with all atoms, in the working precision. Each entry is summed in the
// order of its coordinates, so it does not depend on the other vectors.
#pragma once

#include <mutex>
#include <optional>
#include <vector>

#include "dictionary/atoms.h"

namespace sparsecode {

template <class T>
struct ExactRow {
  const T* vector;
  T* out;  // One entry for each atom.
};

template <class T>
class Panels {
 public:
  // With `squared`, it holds the square of each entry: its product with a mask is the atoms'
  // energies under that mask.
  Panels(const Atoms<T>& atoms, bool squared)
      : atoms_(atoms),
        squared_(squared),
        length_(atoms.signal_length),
        count_(atoms.packed.by_rows ? 0 : round_up(atoms.count, kWidth)),
        values_(length_ * count_) {
    for (size_t j = 0; j < count_; j += kWidth) {
      const size_t size = std::min<size_t>(kWidth, atoms.count - j);
      if (size < kWidth) std::fill_n(&values_[j * length_], kWidth * length_, T(0));
      transpose(atoms[j], atoms.stride, size, length_, &values_[j * length_], kWidth);
    }
    for (size_t i = 0; squared && i < length_ * count_; ++i) values_[i] *= values_[i];
  }

  void multiply(const std::vector<ExactRow<T>>& rows) const {
    for (const ExactRow<T>& row : rows) {
      std::fill(row.out + count_, row.out + atoms_.padded_count, T(0));
      for (size_t j = 0; j < atoms_.packed.by_rows; ++j)
        row.out[j] = multiply_unpacked(row.vector, j);
    }
    for (size_t j = 0; j < count_; j += kWidth) {
      size_t r = 0;
      for (; r + 6 <= rows.size(); r += 6) multiply_panel<6>(j, &rows[r]);
      for (; r + 2 <= rows.size(); r += 2) multiply_panel<2>(j, &rows[r]);
      if (r < rows.size()) multiply_panel<1>(j, &rows[r]);
    }
  }

 private:
  static constexpr int L = kLanes<T>, kVectors = kRegisters / 8, kWidth = kVectors * L;

  T multiply_unpacked(const T* vector, size_t j) const {
    if (!squared_) return dot(vector, atoms_[j], atoms_.length);
    Vec<T> sum{};
    for (size_t i = 0; i < atoms_.length; i += L) {
      const Vec<T> entries = load(atoms_[j] + i);
      sum = mul_add(entries * entries, load(vector + i), sum);
    }
    return sum_of<T>(sum);
  }

  template <int Rows>
  __attribute__((noinline)) void multiply_panel(size_t first, const ExactRow<T>* rows) const {
    const T* panel = &values_[first * length_];
    Vec<T> sums[Rows][kVectors] = {};
    size_t i = 0;
    do {
#pragma GCC unroll 8
      for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 8
        for (int v = 0; v < kVectors; ++v) {
          sums[r][v] = mul_add(splat(rows[r].vector[i]), load(panel + v * L), sums[r][v]);
        }
      }
      panel += kWidth;
    } while (++i < length_);
#pragma GCC unroll 8
    for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 8
      for (int v = 0; v < kVectors; ++v) store(rows[r].out + first + v * L, sums[r][v]);
    }
  }

  const Atoms<T>& atoms_;
  const bool squared_;
  const size_t length_, count_;
  Buffer<T> values_;
};

// Panels that are made when a thread first needs them.
template <class T>
class LazyPanels {
 public:
  LazyPanels(const Atoms<T>& atoms, bool squared) : atoms_(atoms), squared_(squared) {}

  const Panels<T>* get() {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (!panels_) panels_.emplace(atoms_, squared_);
    return &*panels_;
  }

 private:
  const Atoms<T>& atoms_;
  const bool squared_;
  std::mutex mutex_;
  std::optional<Panels<T>> panels_;
};

}  // namespace sparsecode
