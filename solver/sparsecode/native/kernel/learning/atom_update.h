// One sweep of block coordinate descent: each atom in turn becomes the unit vector that best fits
// the sums, given all the others.
#pragma once

#include "kernel.h"
#include "vectors/arithmetic.h"

namespace sparsecode {

template <class T>
class AtomUpdate {
 public:
  AtomUpdate(const Statistics& sums, T* atoms, bool nonnegative)
      : sums_(sums),
        given_(atoms),
        nonnegative_(nonnegative),
        m_(sums.signal_length),
        n_(sums.atom_count),
        length_(round_up(m_, kVectors * L)),
        stride_(row_stride<T>(length_)),
        atoms_(Buffer<T>::zeros(n_ * stride_)),
        weights_(Buffer<T>::zeros(n_ * kBlock)),
        fits_(Buffer<T>::zeros(kBlock * stride_)) {
    for (size_t j = 0; j < n_; ++j) std::copy_n(atoms + j * m_, m_, &atoms_[j * stride_]);
  }

  // A block of atoms shares one pass over all the others.
  void sweep() {
    for (size_t first = 0; first < n_; first += kBlock) {
      const size_t count = std::min<size_t>(kBlock, n_ - first);
      for (size_t r = 0; r < count; ++r) start_row(first, r);
      for (size_t at = 0; at < length_; at += kVectors * L) subtract_others(at);
      for (size_t r = 0; r < count; ++r) finish_row(first, count, r);
    }
    for (size_t j = 0; j < n_; ++j) std::copy_n(&atoms_[j * stride_], m_, given_ + j * m_);
  }

 private:
  static constexpr int L = kLanes<T>, kVectors = 2, kBlock = 6;

  // Each row is divided by its diagonal entry, so the signals' scale does not matter.
  double scale_of(size_t j) const {
    const double diagonal = sums_.with_codes[j * n_ + j];
    return diagonal > std::numeric_limits<double>::min() ? 1 / diagonal : 0;
  }

  // Tiny sums become zero, since subnormal numbers are slow to compute with.
  static T narrowed(double value) {
    return std::abs(value) < 1e-20 ? 0 : T(std::clamp(value, -1e12, 1e12));
  }

  void start_row(size_t first, size_t r) {
    const size_t j = first + r;
    const double factor = scale_of(j);
    T *weights = &weights_[r * n_], *fit = &fits_[r * stride_];
    for (size_t i = 0; i < n_; ++i) weights[i] = narrowed(-factor * sums_.with_codes[j * n_ + i]);
    std::fill(weights + first, weights + std::min(first + kBlock, n_), T(0));
    for (size_t i = 0; i < m_; ++i) fit[i] = narrowed(factor * sums_.with_signals[j * m_ + i]);
  }

  __attribute__((noinline)) void subtract_others(size_t at) {
    Vec<T> sums[kBlock][kVectors];
    for (int r = 0; r < kBlock; ++r) {
      for (int v = 0; v < kVectors; ++v) sums[r][v] = load(&fits_[r * stride_ + at + v * L]);
    }
    const T *weights = weights_.data(), *atom = &atoms_[at];
    for (size_t i = 0, n = n_; i < n; ++i, atom += stride_) {
#pragma GCC unroll 8
      for (int r = 0; r < kBlock; ++r) {
#pragma GCC unroll 8
        for (int v = 0; v < kVectors; ++v)
          sums[r][v] = mul_add(splat(weights[r * n + i]), load(atom + v * L), sums[r][v]);
      }
    }
    for (int r = 0; r < kBlock; ++r) {
      for (int v = 0; v < kVectors; ++v) store(&fits_[r * stride_ + at + v * L], sums[r][v]);
    }
  }

  // An atom that no signal uses stays as it is.
  void finish_row(size_t first, size_t count, size_t r) {
    const size_t j = first + r;
    T* fit = &fits_[r * stride_];
    for (size_t i = first; i < first + count; ++i) {
      const T weight = narrowed(-scale_of(j) * sums_.with_codes[j * n_ + i]);
      if (i != j) add_scaled(fit, weight, &atoms_[i * stride_], length_);
    }
    for (size_t i = 0; nonnegative_ && i < length_; i += L)
      store(fit + i, larger(load(fit + i), Vec<T>{}));
    const T norm = std::sqrt(dot(fit, fit, length_));
    if (!(norm > T(1e-6) && std::isfinite(norm))) return;
    scale(fit, length_, 1 / norm);
    std::copy_n(fit, length_, &atoms_[j * stride_]);
  }

  const Statistics& sums_;
  T* const given_;
  const bool nonnegative_;
  const size_t m_, n_, length_, stride_;
  Buffer<T> atoms_, weights_, fits_;
};

}  // namespace sparsecode
