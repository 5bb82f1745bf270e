// The few directions that the atoms of a coherent dictionary have in common.
//
// Each atom is Σ coordinate[q] × direction[q] plus a short remainder. The screen rounds only the
// remainders to 16 bits, so its margin shrinks with them. Any orthonormal directions give the same
// answers; good ones give them sooner.
#pragma once

#include <vector>

#include "vectors/arithmetic.h"

namespace sparsecode {

constexpr int kMaxDirections = 8;

class SharedDirections {
 public:
  int count() const { return count_; }

  // Removes the directions from `vector`, writes its coordinates, and returns what energy is left.
  SPARSECODE_INLINE double split(const double* vector, double* coordinates,
                                 double* remainder) const {
    for (int q = 0; q < count_; ++q) coordinates[q] = dot(rows_[q], vector, length_);
    return subtract_rows(vector, rows_, coordinates, count_, length_, remainder);
  }

  // Takes `vector` as a direction, less those that are there.
  void add(const double* vector, size_t length) {
    if (count_ == 0) values_ = Buffer<double>(kMaxDirections * length), length_ = length;
    double *direction = &values_[count_ * length], unused[kMaxDirections] = {};
    split(vector, unused, direction);
    scale(direction, length, 1 / std::sqrt(split(direction, unused, direction)));
    rows_[count_++] = direction;
  }

  // Adds the principal directions of `sample`, vectors of length 1 or 0 which it overwrites, for as
  // long as each holds a good share of the energy that is left.
  void add_principal(const std::vector<double*>& sample, size_t length, int most) {
    const int size = int(sample.size());
    Buffer<double> guess(length), zeros = Buffer<double>::zeros(length), weights(size);
    for (double unused[kMaxDirections] = {}; count_ < std::min(most, kMaxDirections);) {
      double total = 0, found = 0;
      for (int i = 0; i < size; ++i) {
        total += weights[i] =
            count_ ? split(sample[i], unused, sample[i]) : dot(sample[i], sample[i], length);
      }
      if (!(total > kMinEnergy * size)) return;
      const int longest = int(std::max_element(&weights[0], &weights[0] + size) - &weights[0]);
      std::copy_n(sample[longest], length, guess.data());
      const double needed = (count_ ? kMinShare : kMinFirstShare) * total;
      double energy = weights[longest];
      for (int round = 0; round < kRounds; ++round) {  // The power method.
        for (int i = 0; i < size; ++i)
          weights[i] = dot(sample[i], guess.data(), length) / std::sqrt(energy);
        energy =
            subtract_rows(zeros.data(), sample.data(), weights.data(), size, length, guess.data());
        found = std::sqrt(energy);
        if (found < needed / 4) return;
      }
      if (found < needed) return;
      add(guess.data(), length);
    }
  }

 private:
  static constexpr int kRounds = 4;
  static constexpr double kMinFirstShare = 0.5, kMinShare = 0.3;
  static constexpr double kMinEnergy = 1e-3;  // Shorter remainders gain no more.

  int count_ = 0;
  size_t length_ = 0;
  Buffer<double> values_;
  const double* rows_[kMaxDirections] = {};
};

}  // namespace sparsecode
