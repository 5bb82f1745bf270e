// How the other pursuits pick. Each atom's score is
//
//   Σ over the group's signals of correlation² × the atom's weight
//
// and the pursuits differ in little else. With a mask the weight is one over the atom's observed
// energy. For orthogonal least squares it is one over the energy that is left outside the picked
// atoms' span. A non-negative pursuit counts positive correlations only. A complex atom a is the
// two real atoms a and i × a, whose scores add up.
#pragma once

#include <array>
#include <utility>

#include "panels.h"

namespace sparsecode {

// The span's growth by one direction.
template <class T>
struct Growth {
  const T* overlaps;  // Of minus that direction with all atoms.
  T pivot;            // Its squared length.
};

// One signal's correlations, its scale in the group, and how far it went along the direction.
template <class T>
struct Voice {
  T* correlations;
  T share, step;
};

template <class T>
class Picker {
 public:
  Picker(const Atoms<T>& atoms, const Variant& variant)
      : atoms_(atoms),
        variant_(variant),
        count_(atoms.padded_count),
        energies_(count_),
        outside_(count_),
        weights_(count_),
        scores_(count_) {}

  // To be filled in before `start` if there is a mask.
  T* energies() { return energies_.data(); }

  void start(bool masked) {
    if (!masked) std::copy_n(atoms_.energies.data(), count_, energies_.data());
    if (variant_.ols) std::copy_n(energies_.data(), count_, outside_.data());
    for (size_t j = 0; j < count_; j += L) {
      const Vec<T> energy = load(&energies_[j]), given = load(&atoms_.weights[j]);
      const Vec<T> weight = variant_.ols        ? splat(T(1))
                            : atoms_.normalized ? 1 / energy
                                                : larger(given * given, splat(kTiny));
      store(&weights_[j], energy > kTiny ? weight : Vec<T>{});
    }
  }

  void bar(int j) { weights_[j] = 0; }
  bool barred(size_t j) const { return weights_[j] == 0; }

  // One pass carries the correlations forward and scores all atoms.
  void score(const Growth<T> growth, const std::vector<Voice<T>>& voices) {
    if (voices.size() == 1) {
      pass(growth, std::array<Voice<T>, 1>{voices[0]});
    } else {
      pass<const std::vector<Voice<T>>&>(growth, voices);
    }
    if (variant_.width == 1) return;
    for (size_t j = 0; j < count_; j += 2) scores_[j] += std::exchange(scores_[j + 1], T(0));
    top_ = largest(0, count_);
  }

  // The first atom whose score is the largest to within rounding, or −1 if all are zero.
  // `resolution` is that of a correlation with an atom of length 1.
  int best(T resolution) const {
    if (!(top_ > 0)) return -1;
    if (!variant_.ols && !atoms_.normalized) {
      const int j = first_at_least(top_);
      resolution *= std::sqrt(weights_[j] * energies_[j]);
    }
    const T bar = std::max(std::sqrt(top_) * (1 - 4 * kEpsilon) - resolution, T(0));
    return first_at_least(std::clamp(bar * bar, top_ - top_ / 2, top_));
  }

  // Until the next scores.
  template <class Unwanted>
  void pass_over(size_t first, size_t end, Unwanted unwanted) {
    for (size_t j = first; j < end; j += variant_.width) scores_[j] = unwanted(j) ? 0 : scores_[j];
    top_ = largest(0, count_);
  }

 private:
  static constexpr int L = kLanes<T>;
  static constexpr T kEpsilon = std::numeric_limits<T>::epsilon();
  static constexpr T kTiny = std::numeric_limits<T>::min() / kEpsilon;

  template <class Voices>
  void pass(const Growth<T> growth, Voices voices) {
    const bool ols = variant_.ols, nonnegative = variant_.nonnegative;
    const T *weights = weights_.data(), *energies = energies_.data(), shrink = -1 / growth.pivot;
    T *outside = outside_.data(), *scores = scores_.data();
    Vec<T> peak{};
    for (size_t j = 0, count = count_; j < count; j += L) {
      const Vec<T> overlap = load(growth.overlaps + j);
      Vec<T> score{};
      for (const Voice<T>& voice : voices) {
        Vec<T> value = mul_add(splat(voice.step), overlap, load(voice.correlations + j));
        store(voice.correlations + j, value);
        value = (nonnegative ? larger(value, Vec<T>{}) : value) * voice.share;
        score = mul_add(value, value, score);
      }
      score *= load(weights + j);
      if (ols) {
        const Vec<T> left = mul_add(overlap * shrink, overlap, load(outside + j));
        store(outside + j, left);
        // What subtraction leaves of an atom near the span is rounding, and may be zero or less.
        score /= larger(left, mul_add(load(energies + j), splat(32 * kEpsilon), splat(kTiny)));
      }
      store(scores + j, score);
      peak = larger(score, peak);
    }
    top_ = max_of<T>(peak);
  }

  T largest(size_t first, size_t end) const {
    Vec<T> peak{};
    for (size_t j = first; j < end; j += L) peak = larger(load(&scores_[j]), peak);
    return max_of<T>(peak);
  }

  int first_at_least(T bar) const {
    size_t j = 0;
    while (largest(j, j + kAtomBlock) < bar) j += kAtomBlock;
    while (largest(j, j + L) < bar) j += L;
    while (!(scores_[j] >= bar)) ++j;
    return int(j);
  }

  const Atoms<T>& atoms_;
  const Variant variant_;
  const size_t count_;
  Buffer<T> energies_, outside_, weights_, scores_;
  T top_ = 0;
};

}  // namespace sparsecode
