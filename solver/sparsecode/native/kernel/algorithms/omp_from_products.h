// Orthogonal matching pursuit from AᵀA and Aᵀy alone, for scikit-learn's `orthogonal_mp_gram`.
//
// There is no residual to recompute, so all that is known is as exact as those products and no
// more. A correlation within their rounding counts as zero, which ends the pursuit at an exact fit.
#pragma once

#include <complex>
#include <utility>

#include "fit/inverse_factor.h"
#include "threads/result_buffer.h"

namespace sparsecode {

class OmpFromProducts {
 public:
  OmpFromProducts(const Products& products, const Batch& batch, const ThreadPool& pool)
      : products_(products),
        batch_(batch),
        pool_(pool),
        count_(products.atom_count),
        room_(padded<double>(count_)),
        start_(Buffer<double>::zeros(room_)),
        correlations_(room_),
        lengths_(Buffer<double>::zeros(room_)),
        x_(room_ + L),
        overlaps_(room_ + L),
        row_(room_ + L) {}

  PartialCodes<double> solve(size_t first, size_t end) {
    PartialCodes<double> codes{first, end, {}, {}, {}};
    for (size_t b = first; b < end; ++b) {
      batch_.stops[b] = pursue(b, codes);
      batch_.indptr[b + 1] = support_.size();
      batch_.residual_norms[b] = std::sqrt(std::max(energy_, 0.0));
      codes.indices.insert(codes.indices.end(), support_.begin(), support_.end());
      append_coefficients(codes.coefficients);
    }
    return codes;
  }

 private:
  static constexpr int L = kLanes<double>;
  // How many roundings a given product may be off by. A long sum of positive terms has several.
  static constexpr double kRoundings = 32;

  Stop pursue(size_t b, PartialCodes<double>& codes) {
    std::copy_n(static_cast<const double*>(batch_.signals) + b * count_, count_, start_.data());
    std::copy_n(products_.lengths, count_, lengths_.data());
    std::fill_n(x_.data(), room_ + L, 0.0);
    support_.clear();
    factor_.clear();
    energy_ = products_.energies[b];
    const double target = batch_.max_residual[b];
    while (int(support_.size()) < batch_.max_atoms[b] && !pool_.stopped()) {
      if (const Stop stop = step(); stop != kRunning) return stop;
      if (batch_.path) append_coefficients(codes.path);
      if (energy_ <= target * target) return kResidual;
    }
    return kSparsity;
  }

  // The picked atoms are scaled to length 1, and `x_` refers to those.
  Stop step() {
    const int size = int(support_.size());
    subtract_rows(start_.data(), rows_.data(), x_.data(), size, room_, correlations_.data());
    double norm = 0;
    // This is hypot. Calling it by that name would make a wheel need glibc 2.35, and not 2.34.
    for (int i = 0; i < size; ++i) norm = std::abs(std::complex(norm, x_[i]));
    for (int j; (j = best(kRoundings * products_.epsilon * norm)) >= 0;) {
      const double length = std::exchange(lengths_[j], 0);  // Picked or dependent, it is done with.
      for (int i = 0; i < size; ++i) overlaps_[i] = rows_[i][j] / length;
      const double pivot = 1 - factor_.solve(overlaps_.data(), row_.data());
      const double row_energy = 1 + dot(row_.data(), row_.data(), round_up(size, L));
      if (pivot < -0.01 * row_energy) return kNotFinite;
      if (pivot > 2 * products_.epsilon * row_energy) return add(j, length, pivot);
    }
    return kExhausted;
  }

  // The first atom with the largest correlation that is above `noise` × its length, or −1.
  int best(double noise) const {
    const auto score = [&](size_t j) {
      const Doubles value = magnitude(load(&correlations_[j])), length = load(&lengths_[j]);
      return length > 0 && value > length * noise ? value : Doubles{};
    };
    Doubles peak{};
    for (size_t j = 0; j < room_; j += L) peak = larger(score(j), peak);
    const double top = max_of<double>(peak);
    if (!(top > 0)) return -1;
    size_t j = 0;
    while (max_of<double>(score(j)) < top) j += L;
    for (const Doubles scores = score(j); scores[j % L] < top;) ++j;
    return int(j);
  }

  Stop add(int j, double length, double pivot) {
    const size_t size = support_.size();
    if (copies_.size() == size) {
      copies_.push_back(Buffer<double>::zeros(room_));
      rows_.push_back(copies_.back().data());
    }
    const bool consistent = products_.is_double ? copy_row<double>(j, length, copies_[size].data())
                                                : copy_row<float>(j, length, copies_[size].data());
    if (!consistent) return kNotFinite;
    const double correlation = correlations_[j] / length, step = correlation / pivot;
    for (size_t i = 0; i < round_up(size + 1, L); ++i) {
      row_[i] = i < size ? -row_[i] : i == size;
      x_[i] += step * row_[i];
    }
    factor_.append(row_.data(), 1 / pivot);
    support_.push_back(j);
    energy_ -= correlation * step;
    return kRunning;
  }

  // Returns whether the row keeps to the Cauchy-Schwarz inequality.
  template <class T>
  bool copy_row(size_t j, double length, double* to) const {
    const T* row = static_cast<const T*>(products_.gram) + j * count_;
    const double* lengths = products_.lengths;
    const double scale = 1 / length;
    size_t faults = 0;
    for (size_t i = 0; i < count_; ++i) {
      to[i] = row[i] * scale;
      faults += lengths[i] > 0 && std::abs(to[i]) > 1.01 * lengths[i];
    }
    return faults == 0;
  }

  void append_coefficients(std::vector<double>& to) const {
    for (size_t i = 0; i < support_.size(); ++i) {
      to.push_back(x_[i] / products_.lengths[support_[i]]);
    }
  }

  const Products& products_;
  const Batch& batch_;
  const ThreadPool& pool_;
  const size_t count_, room_;
  Buffer<double> start_, correlations_;
  Buffer<double> lengths_;  // Zero for an atom that cannot be picked.
  Buffer<double> x_, overlaps_, row_;
  InverseFactor<double> factor_;
  std::vector<int32_t> support_;
  std::vector<Buffer<double>> copies_;  // The picked atoms' rows of the Gram matrix.
  std::vector<const double*> rows_;
  double energy_ = 0;
};

}  // namespace sparsecode
