// How the other pursuits pick. Each atom's score is
//
//   Σ over the group's signals of correlation² × the atom's weight
//
// and the pursuits differ in little else. With a mask the weight is one over the atom's observed
// energy. For orthogonal least squares it is one over the energy that is left outside the picked
// atoms' span. A non-negative pursuit counts positive correlations only. A complex atom a is the
// two real atoms a and i × a, whose scores add up.
#pragma once

#include <utility>

#include "panels.h"

namespace sparsecode {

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

  // The span has grown by a direction, of squared length `pivot`, with these `overlaps`.
  void grow(const T* overlaps, T pivot) {
    for (size_t j = 0; variant_.ols && j < count_; j += L) {
      const Vec<T> overlap = load(overlaps + j);
      store(&outside_[j], mul_add(overlap * (-1 / pivot), overlap, load(&outside_[j])));
    }
  }

  // Adds one signal's part of the scores, or with `first` starts them.
  void add(const T* correlations, T share, bool first) {
    for (size_t j = 0; j < count_; j += L) {
      Vec<T> value = load(correlations + j) * share;
      if (variant_.nonnegative) value = larger(value, Vec<T>{});
      store(&scores_[j], mul_add(value, value, first ? Vec<T>{} : load(&scores_[j])));
    }
  }

  void weigh(const int32_t* picked, int size) {
    for (size_t j = 0; j < count_; j += L) {
      Vec<T> score = load(&scores_[j]) * load(&weights_[j]);
      // What subtraction leaves of an atom near the span is rounding, and may be zero or less.
      if (variant_.ols) {
        score /= larger(load(&outside_[j]), load(&energies_[j]) * (32 * kEpsilon) + kTiny);
      }
      store(&scores_[j], score);
    }
    for (int i = 0; i < size; ++i) scores_[picked[i]] = 0;
    for (size_t j = 0; variant_.width == 2 && j < count_; j += 2) {
      scores_[j] += std::exchange(scores_[j + 1], T(0));
    }
  }

  // The first atom whose score is the largest to within rounding, or −1 if all are zero.
  // `resolution` is that of a correlation with an atom of length 1.
  int best(T resolution) const {
    Vec<T> peak{};
    for (size_t j = 0; j < count_; j += L) peak = larger(load(&scores_[j]), peak);
    const T top = max_of<T>(peak);
    if (!(top > 0)) return -1;
    const int j = first_at_least(top);
    const T weight = variant_.ols ? 1 : weights_[j] * energies_[j];
    const T bar = std::sqrt(top) * (1 - 4 * kEpsilon) - resolution * std::sqrt(weight);
    return bar > 0 ? first_at_least(std::clamp(bar * bar, top - top / 2, top)) : j;
  }

  // Until the next scores.
  void pass_over(int j) { scores_[j] = 0; }

 private:
  static constexpr int L = kLanes<T>;
  static constexpr T kEpsilon = std::numeric_limits<T>::epsilon();
  static constexpr T kTiny = std::numeric_limits<T>::min() / kEpsilon;

  int first_at_least(T bar) const {
    size_t j = 0;
    for (;; j += kAtomBlock) {
      Vec<T> peak{};
      for (size_t i = j; i < j + kAtomBlock; i += L) peak = larger(load(&scores_[i]), peak);
      if (max_of<T>(peak) >= bar) break;
    }
    while (!(scores_[j] >= bar)) ++j;
    return int(j);
  }

  const Atoms<T>& atoms_;
  const Variant variant_;
  const size_t count_;
  Buffer<T> energies_, outside_, weights_, scores_;
};

}  // namespace sparsecode
