// Orthogonal matching pursuit of one signal: the screen proposes atoms, the fit decides.
#pragma once

#include "screen.h"

namespace sparsecode {

// One signal, brought into range, with its stopping rules and its first scores.
template <class T>
struct Signal {
  size_t number;
  T* values;
  int exponent;
  T energy;
  int most_atoms;
  double target;  // Stop at this ‖r‖.
  Baseline<T> baseline;
};

template <class T>
class Pursuit {
 public:
  Pursuit(const Atoms<T>& atoms, const GramOf<T>* gram, int capacity)
      : atoms_(atoms), gram_(gram), fit_(atoms, gram, capacity), screen_(atoms, gram, capacity) {}

  void start(const Signal<T>& signal) {
    signal_ = &signal;
    target_energy_ = T(signal.target * signal.target);
    fit_.start(signal.values, signal.energy);
    screen_.start(signal.baseline);
    stop_ = kRunning;
  }

  bool stale() const { return screen_.stale(); }
  ProductRow renew() { return screen_.renew(fit_); }
  void renewed() { screen_.renewed(fit_); }

  // The first half of a step. What the second half reads starts on its way to the cache.
  SPARSECODE_INLINE void search(ScreenScratch& scratch, bool from_afar) {
    screen_.search(fit_, scratch);
    if (!from_afar || stale()) return;
    for (int n = 0; n < std::min(screen_.listed(), 4); ++n) fit_.prefetch_for(screen_.list()[n]);
  }

  // The second half: adds the best atom and applies the stopping rules.
  SPARSECODE_INLINE void extend() {
    if (stale()) return;
    const int j = screen_.listed() == 1 ? screen_.list()[0] : best_listed();
    if (j < 0 || !try_atom(j)) return extend_exhaustively();
    check_rules();
  }

  bool running() const { return stop_ == kRunning; }
  Stop stop() const { return stop_; }
  const Fit<T>& fit() const { return fit_; }
  const Signal<T>& signal() const { return *signal_; }

 private:
  SPARSECODE_INLINE bool try_atom(int j) {
    const T correlation = fit_.correlation(j);
    if (!fit_.significant(correlation) || !fit_.add(j, correlation)) return false;
    screen_.add(j);
    return true;
  }

  // Mere rounding is worth nothing, or that of a long atom would outweigh every short one.
  T worth(int j, T correlation) const {
    return fit_.significant(correlation) ? atoms_.weights[j] * std::abs(correlation) : 0;
  }

  int best_listed() {
    const int32_t* list = screen_.list();
    values_.reserve(screen_.listed());
    for (int n = 0; n < screen_.listed(); ++n) {
      values_[n] = worth(list[n], fit_.correlation(list[n]));
    }
    const int n = first_best(screen_.listed(), [list](int n) { return list[n]; });
    return n < 0 ? -1 : list[n];
  }

  // The first of `values_` that is the largest to within rounding, or −1 if all are zero.
  template <class AtomAt>
  int first_best(int count, AtomAt atom_at) const {
    if (count == 0) return -1;
    const int top = int(std::max_element(&values_[0], &values_[0] + count) - &values_[0]);
    if (!(values_[top] > 0)) return -1;
    const T bar = values_[top] * (1 - 4 * std::numeric_limits<T>::epsilon()) -
                  fit_.resolution() * atoms_.weights[atom_at(top)];
    int n = 0;
    while (values_[n] < bar || values_[n] == 0) ++n;
    return n;
  }

  // The best atom was dependent, or its correlation was only rounding. Goes through all the others
  // from the real residual. Most signals that come here are exhausted.
  __attribute__((noinline)) void extend_exhaustively() {
    if (fit_.size()) fit_.refine();
    if (rule_met()) return finish(kResidual);
    const int count = int(atoms_.count);
    values_.reserve(count);
    for (int j = 0; j < count; ++j) values_[j] = worth(j, fit_.measured_correlation(j));
    for (int i = 0; i < fit_.size(); ++i) values_[fit_.support()[i]] = 0;
    for (int j; (j = first_best(count, [](int n) { return n; })) >= 0; values_[j] = 0) {
      if (try_atom(j)) return check_rules();
    }
    finish(kExhausted);
  }

  // The running ‖r‖² only says when to look: a signal stops on its measured residual.
  SPARSECODE_INLINE void check_rules() {
    const T least = fit_.energy() - fit_.energy_error();
    if (full() || fit_.worn() || least <= std::max(target_energy_, fit_.energy_floor())) settle();
  }

  __attribute__((noinline)) void settle() {
    const bool sound = !fit_.ill_conditioned(), worn = fit_.worn();
    if (sound) fit_.measure();
    if (!(sound && (rule_met() || (full() && !worn)))) fit_.refine();
    if (rule_met()) {
      finish(kResidual);
    } else if (full()) {
      finish(kSparsity);
    }
  }

  bool full() const { return fit_.size() == signal_->most_atoms; }

  bool rule_met() const {
    return fit_.energy() <= fit_.energy_floor() ||
           std::sqrt(double(fit_.energy())) <= signal_->target;
  }

  void finish(Stop stop) { stop_ = stop; }

  const Atoms<T>& atoms_;
  const GramOf<T>* const gram_;
  Fit<T> fit_;
  Screen<T> screen_;
  Buffer<T> values_;
  const Signal<T>* signal_ = nullptr;
  T target_energy_ = 0;
  Stop stop_ = kRunning;
};

}  // namespace sparsecode
