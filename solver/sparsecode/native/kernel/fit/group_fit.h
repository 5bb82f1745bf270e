// The fit of a group of signals to the same atoms, perhaps under a mask or with no negative
// coefficient. Each signal has a `Fit` of its own, and so has all of its guards.
#pragma once

#include <deque>

#include "fit/signal_io.h"

namespace sparsecode {

// One of a group's signals.
template <class T>
struct Member {
  Member(const Atoms<T>& atoms, const GramOf<T>* gram, int capacity, const Batch& batch)
      : fit(atoms, gram, capacity, batch), values(atoms.length), correlations(atoms.padded_count) {
    signal.values = values.data();
  }

  Fit<T> fit;
  Buffer<T> values, correlations;
  Signal<T> signal{};
  T scale = 1;  // Its scale beside the group's largest.
  T correlation = 0;
};

template <class T>
class GroupFit {
 public:
  GroupFit(const Atoms<T>& atoms, const GramOf<T>* gram, const Batch& batch, int capacity)
      : atoms_(atoms),
        gram_(gram),
        batch_(batch),
        capacity_(capacity),
        mask_(Buffer<T>::zeros(batch.mask ? atoms.length : 0)),
        masked_(batch.mask ? (capacity + 1) * atoms.length : 0),
        exponents_(capacity + 1) {}

  // Reads the group [first, end). Returns false if a signal is not finite.
  bool start(size_t first, size_t end) {
    while (members_.size() < end - first) members_.emplace_back(atoms_, gram_, capacity_, batch_);
    count_ = end - first;
    bool finite = true;
    int top = std::numeric_limits<int>::min();
    for (Member<T>& member : *this) {
      finite &= member.signal.read(atoms_, batch_, first++) != kNotFinite;
      member.fit.start(member.signal.values, member.signal.energy);
      top = std::max(top, member.signal.exponent);
    }
    for (Member<T>& member : *this) member.scale = T(shifted(1.0, member.signal.exponent - top));
    if (batch_.mask) {
      const size_t m = atoms_.signal_length;
      std::copy_n(batch_.mask + (end - 1) * m, m, mask_.data());
    }
    return finite;
  }

  auto begin() { return members_.begin(); }
  auto end() { return members_.begin() + count_; }
  Fit<T>& first_fit() { return members_[0].fit; }  // All have the same atoms and the same factor.
  const T* mask() const { return batch_.mask ? mask_.data() : nullptr; }
  int exponent(int i) const { return exponents_[i]; }

  // Whether any signal's correlation with atom j is more than rounding. Prepares `add`.
  bool correlate(int j) {
    atom_ = first_fit().atom(j), energy_ = atoms_.energies[j];
    const int at = first_fit().size();
    exponents_[at] = atoms_.exponents[j];
    if (mask()) {
      T* seen = &masked_[at * atoms_.length];
      for (size_t i = 0; i < atoms_.length; ++i) seen[i] = atom_[i] * mask_[i];
      exponents_[at] += bring_into_range(seen, atoms_.length);
      exponents_[at] += bring_to_unit(seen, atoms_.length, energy_);
      atom_ = seen;
    }
    bool significant = false;
    for (Member<T>& member : *this) {
      member.correlation = member.fit.correlation(j, atom_);
      significant |= member.fit.significant(member.correlation) &&
                     (member.correlation > 0 || !batch_.features.nonnegative);
    }
    return significant;
  }

  // Returns false if the atom depends on those picked. That is the same for all the signals.
  bool add(int j) {
    for (Member<T>& member : *this) {
      if (!member.fit.add(j, atom_, energy_, member.correlation)) return false;
    }
    return true;
  }

  void refit(const std::vector<int32_t>& support) {
    for (Member<T>& member : *this) member.fit.start(member.signal.values, member.signal.energy);
    for (const int j : support) correlate(j), add(j);
  }

  // Makes the fit the non-negative least-squares one over its atoms, by Lawson and Hanson's
  // method from `feasible`, the coefficients before the last change. Returns whether any atom left.
  bool drop_negatives(std::vector<T>& feasible) {
    Fit<T>& fit = first_fit();
    std::vector<int32_t> dropped;
    bool changed = false;
    for (int returns = fit.size();; --returns) {
      while (drop_one(feasible, dropped)) changed = true;
      feasible.assign(fit.coefficients(), fit.coefficients() + fit.size());
      // Without the atoms that left after it, one may be of use again.
      const auto back = std::find_if(dropped.begin(), dropped.end(), [&](int j) {
        return returns > 0 && dropped.size() > 1 && correlate(j) && add(j);
      });
      if (back == dropped.end()) return changed;
      dropped.erase(back);
    }
  }

 private:
  // Goes from `feasible` towards the fit until a coefficient reaches zero, and drops that atom.
  bool drop_one(std::vector<T>& feasible, std::vector<int32_t>& dropped) {
    const Fit<T>& fit = first_fit();
    const T* x = fit.coefficients();
    feasible.resize(fit.size());
    int first = -1;
    T step = 2;
    for (int i = 0; i < fit.size(); ++i) {
      const T fraction = x[i] > 0 ? 2 : feasible[i] > 0 ? feasible[i] / (feasible[i] - x[i]) : 0;
      if (fraction < step) step = fraction, first = i;
    }
    if (first < 0) return false;
    for (int i = 0; i < fit.size(); ++i) feasible[i] += step * (x[i] - feasible[i]);
    std::vector<int32_t> support(fit.support(), fit.support() + fit.size());
    dropped.push_back(support[first]);
    support.erase(support.begin() + first);
    feasible.erase(feasible.begin() + first);
    refit(support);
    return true;
  }

  const Atoms<T>& atoms_;
  const GramOf<T>* const gram_;
  const Batch& batch_;
  const int capacity_;
  std::deque<Member<T>> members_;
  size_t count_ = 0;
  Buffer<T> mask_, masked_;  // The picked atoms under the mask, scaled to a length near 1.
  Buffer<int32_t> exponents_;
  const T* atom_ = nullptr;
  T energy_ = 0;
};

}  // namespace sparsecode
