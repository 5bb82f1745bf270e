// Scores all atoms in the working precision, for OMP's features. Each atom's score is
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

#include "dictionary/panels.h"

namespace sparsecode {

// The direction that the last atom added to the span.
template <class T>
struct NewDirection {
  const T* overlaps;  // Of minus that direction with all atoms.
  T pivot;            // Its squared length.
};

// One signal's correlations, its scale in the group, and how far it went along the direction.
template <class T>
struct SignalScores {
  T* correlations;
  T scale, step;
};

template <class T>
class ExactScores {
 public:
  ExactScores(const Atoms<T>& atoms, const Features& features)
      : atoms_(atoms),
        features_(features),
        count_(atoms.padded_count),
        energies_(count_),
        outside_(count_),
        weights_(count_),
        scores_(count_) {}

  // To be filled in before `start` if there is a mask.
  T* energies() { return energies_.data(); }

  void start(bool masked) {
    if (!masked) std::copy_n(atoms_.energies.data(), count_, energies_.data());
    if (features_.ols) std::copy_n(energies_.data(), count_, outside_.data());
    for (size_t j = 0; j < count_; j += L) {
      const Vec<T> energy = load(&energies_[j]), given = load(&atoms_.weights[j]);
      const Vec<T> weight = features_.ols       ? splat(T(1))
                            : atoms_.normalized ? 1 / energy
                                                : larger(given * given, splat(kTiny));
      store(&weights_[j], energy > kTiny ? weight : Vec<T>{});
    }
  }

  void exclude(int j) { weights_[j] = 0; }
  bool excluded(size_t j) const { return weights_[j] == 0; }

  // One pass carries the correlations forward and scores all atoms.
  void score(const NewDirection<T> direction, const std::vector<SignalScores<T>>& signals) {
    if (signals.size() == 1) {
      pass(direction, std::array<SignalScores<T>, 1>{signals[0]});
    } else {
      pass<const std::vector<SignalScores<T>>&>(direction, signals);
    }
    if (features_.width == 1) return;
    for (size_t j = 0; j < count_; j += 2) scores_[j] += std::exchange(scores_[j + 1], T(0));
    top_ = largest(0, count_);
  }

  // The first atom whose score is the largest to within rounding, or −1 if all are zero.
  // `resolution` is that of a correlation with an atom of length 1.
  int best(T resolution) const {
    if (!(top_ > 0)) return -1;
    if (!features_.ols && !atoms_.normalized) {
      const int j = first_at_least(top_);
      resolution *= std::sqrt(weights_[j] * energies_[j]);
    }
    const T threshold = std::max(std::sqrt(top_) * (1 - 4 * kEpsilon) - resolution, T(0));
    return first_at_least(std::clamp(threshold * threshold, top_ - top_ / 2, top_));
  }

  // Hides the unwanted atoms in [first, end) until the next `score`.
  template <class Unwanted>
  void skip(size_t first, size_t end, Unwanted unwanted) {
    for (size_t j = first; j < end; j += features_.width) scores_[j] = unwanted(j) ? 0 : scores_[j];
    top_ = largest(0, count_);
  }

 private:
  static constexpr int L = kLanes<T>;
  static constexpr T kEpsilon = std::numeric_limits<T>::epsilon();
  static constexpr T kTiny = std::numeric_limits<T>::min() / kEpsilon;

  template <class Signals>
  void pass(const NewDirection<T> direction, Signals signals) {
    const bool ols = features_.ols, nonnegative = features_.nonnegative;
    const T *weights = weights_.data(), *energies = energies_.data(), shrink = -1 / direction.pivot;
    T *outside = outside_.data(), *scores = scores_.data();
    Vec<T> peak{};
    for (size_t j = 0, count = count_; j < count; j += L) {
      const Vec<T> overlap = load(direction.overlaps + j);
      Vec<T> score{};
      for (const SignalScores<T>& signal : signals) {
        Vec<T> value = mul_add(splat(signal.step), overlap, load(signal.correlations + j));
        store(signal.correlations + j, value);
        value = (nonnegative ? larger(value, Vec<T>{}) : value) * signal.scale;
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

  int first_at_least(T threshold) const {
    size_t j = 0;
    while (largest(j, j + kAtomBlock) < threshold) j += kAtomBlock;
    while (largest(j, j + L) < threshold) j += L;
    while (!(scores_[j] >= threshold)) ++j;
    return int(j);
  }

  const Atoms<T>& atoms_;
  const Features features_;
  const size_t count_;
  Buffer<T> energies_, outside_, weights_, scores_;
  T top_ = 0;
};

}  // namespace sparsecode
