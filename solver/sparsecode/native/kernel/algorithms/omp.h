// Orthogonal matching pursuit of one signal: the screen lists candidates, and the fit picks one.
#pragma once

#include "fit/signal_io.h"
#include "screen/screen.h"

namespace sparsecode {

template <class T>
struct ScoredSignal : Signal<T> {
  Baseline baseline;
};

template <class T>
class Omp {
 public:
  Omp(const Atoms<T>& atoms, const GramOf<T>* gram, int capacity, const Batch& batch)
      : atoms_(atoms), fit_(atoms, gram, capacity, batch), screen_(atoms, gram, capacity) {}

  void start(ScoredSignal<T>& signal) {
    signal_ = &signal;
    fit_.start(signal.values, signal.energy);
    screen_.clear();
    screen_.start(0, signal.baseline);
    stop_ = kRunning;
  }

  bool stale() const { return screen_.stale(); }

  ProductRow start_refresh(double* scratch) {
    T energy;
    const T* residual = fit_.residual(energy);
    return screen_.start_refresh(0, fit_.coefficients(), residual, energy, scratch);
  }

  void finish_refresh() { screen_.finish_refresh(0, fit_.support()); }

  // A step is these five calls in turn. Each is a chain of results that wait for one another, and
  // short enough for the processor to overlap with the same call for another signal.
  SPARSECODE_INLINE void prepare() {
    // Twice the fit's own error also covers the atoms that it counts as tied.
    const T norm = std::sqrt(fit_.energy() + fit_.energy_error());
    const auto x = [coefficients = fit_.coefficients()](int i) {
      return load_as<double>(coefficients + i * kLanes<double>);
    };
    screen_.prepare(x, splat<double>(norm), splat<double>(2 * fit_.correlation_error()), 1);
  }

  SPARSECODE_INLINE void score() {
    if (!stale()) screen_.score(0);
  }

  SPARSECODE_INLINE void search(bool prefetches) {
    if (stale()) return;
    screen_.search(0);
    top_candidate_ = candidates().listed() ? candidates().top_candidate() : -1;
    if (prefetches && top_candidate_ >= 0) {
      fit_.prefetch_for(top_candidate_);
      screen_.prefetch_for(top_candidate_);
    }
  }

  SPARSECODE_INLINE void correlate() {
    if (!stale() && top_candidate_ >= 0) correlation_ = correlation_with(top_candidate_);
  }

  // Adds the best atom and applies the stopping rules.
  SPARSECODE_INLINE void extend() {
    if (stale()) return;
    int j = top_candidate_;
    T correlation = correlation_;
    if (candidates().listed() > 1) {
      j = best_listed(j, correlation);
      if (stale()) return;
    }
    if (j < 0 || !try_atom(j, correlation)) return extend_exhaustively();
    check_rules();
  }

  bool running() const { return stop_ == kRunning; }

  SPARSECODE_INLINE void write_codes(const Batch& batch, PartialCodes<T>& codes) const {
    const auto exponent_of = [this](int i) { return atoms_.exponents[fit_.support()[i]]; };
    signal_->write_codes(batch, fit_, stop_, exponent_of, codes);
  }

 private:
  const Scores& candidates() const { return screen_[0]; }

  SPARSECODE_INLINE T correlation_with(int j) { return fit_.correlation(j, fit_.atom(j)); }

  SPARSECODE_INLINE bool try_atom(int j, T correlation) {
    if (!fit_.significant(correlation)) return false;
    if (!fit_.add(j, fit_.atom(j), atoms_.energies[j], correlation)) return false;
    screen_.add(&j, 1);
    return true;
  }

  // A correlation that is only rounding counts as zero. Otherwise the rounding of a long atom would
  // outweigh every short atom.
  T weighted(int j, T correlation) const {
    return fit_.significant(correlation) ? atoms_.weights[j] * std::abs(correlation) : 0;
  }

  // Returns the best listed atom, and replaces the top candidate's correlation by that atom's.
  __attribute__((noinline)) int best_listed(int top_candidate, T& correlation) {
    const T known = weighted(top_candidate, correlation);
    screen_.narrow(0, known);
    const int count = candidates().listed();
    if (stale() || (count == 1 && candidates()[0] == top_candidate)) return top_candidate;
    values_.reserve(count);
    for (int n = 0; n < std::min(count, 4); ++n) fit_.prefetch_for(candidates()[n]);
    for (int n = 0; n < count; ++n) {
      const int j = candidates()[n];
      values_[n] = j == top_candidate ? known : weighted(j, correlation_with(j));
    }
    const int n = first_best(count, [this](int n) { return candidates()[n]; });
    if (n < 0) return -1;
    correlation = correlation_with(candidates()[n]);
    return candidates()[n];
  }

  // The first of `values_` that is the largest to within rounding, or −1 if all are zero.
  template <class AtomAt>
  int first_best(int count, AtomAt atom_at) const {
    if (count == 0) return -1;
    const int top = int(std::max_element(&values_[0], &values_[0] + count) - &values_[0]);
    if (!(values_[top] > 0)) return -1;
    const T threshold = values_[top] * (1 - 4 * std::numeric_limits<T>::epsilon()) -
                        fit_.resolution() * atoms_.weights[atom_at(top)];
    int n = 0;
    while (values_[n] < threshold || values_[n] == 0) ++n;
    return n;
  }

  // The best atom was dependent, or its correlation was only rounding. Goes through all the others
  // from the real residual. Most signals that come here are exhausted.
  __attribute__((noinline)) void extend_exhaustively() {
    if (fit_.size()) fit_.refine();
    if (signal_->is_met(fit_)) {
      stop_ = kResidual;
      return;
    }
    const int count = int(atoms_.count);
    values_.reserve(count);
    for (int j = 0; j < count; ++j) values_[j] = weighted(j, fit_.recomputed_correlation(j));
    for (int i = 0; i < fit_.size(); ++i) values_[fit_.support()[i]] = 0;
    if (signal_->excluded >= 0) values_[signal_->excluded] = 0;
    for (int j; (j = first_best(count, [](int n) { return n; })) >= 0; values_[j] = 0) {
      if (try_atom(j, correlation_with(j))) return check_rules();
    }
    stop_ = Signal<T>::kNoAtomFound;
  }

  SPARSECODE_INLINE void check_rules() {
    const bool full = fit_.size() == signal_->max_atoms;
    if (!(full || fit_.needs_recompute() || signal_->may_be_met(fit_))) return;
    signal_->recompute_residual(fit_, full);
    stop_ = signal_->is_met(fit_) ? kResidual : full ? kSparsity : kRunning;
  }

  const Atoms<T>& atoms_;
  Fit<T> fit_;
  Screen<T, T, 1> screen_;
  Buffer<T> values_;
  const Signal<T>* signal_ = nullptr;
  int top_candidate_ = -1;
  T correlation_ = 0;
  Stop stop_ = kRunning;
};

}  // namespace sparsecode
