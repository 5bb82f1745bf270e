// OMP's selection for `LanePursuit`, perhaps under a mask: the screen lists candidates, and the fit
// picks one.
//
// Like every selection, it clears a lane's bit if that signal needs a guard, and returns false if
// it has asked for products that must come first.
#pragma once

#include "fit/lane_fit.h"
#include "screen/factors.h"
#include "screen/products.h"
#include "screen/screen.h"

namespace sparsecode {

template <class T>
class LaneOmp {
 public:
  using Products = ScreenProducts<T>;

  LaneOmp(const Atoms<T>& atoms, const GramOf<T>* gram, int capacity, bool masked)
      : atoms_(atoms),
        gram_(gram),
        reweighted_(masked && atoms.normalized),
        dot_error_((atoms.length / kFitLanes + 8) * kFitEpsilon),
        screen_(atoms, gram, capacity, reweighted_) {
    lanes_.reserve(kFitLanes);
    for (int n = 0; n < kFitLanes; ++n) lanes_.emplace_back(atoms, reweighted_);
  }

  void clear() {
    screen_.clear();
    picked_ = refreshed_ = 0;
  }

  SPARSECODE_INLINE void start(int n, const Lane<T>& lane, Products& products) {
    State& state = lanes_[n];
    state.baseline.excluded = lane.signal.excluded;
    products.rows.push_back(state.baseline.prepare(atoms_, lane.signal.values, lane.signal.energy,
                                                   products.scratch.data()));
    screen_.start(n, state.baseline);
    if (reweighted_) products.masks.push_back(state.factors.start(lane.mask));
  }

  SPARSECODE_INLINE bool pick(LaneFit<T>& fit, unsigned& active, int* atoms, Products& products) {
    if (reweighted_ && fit.size() == 0)
      for_lanes(active, [&](int n) { active &= ~(unsigned(!reweight(n)) << n); });
    if (refreshed_)
      for_lanes(std::exchange(refreshed_, 0),
                [&](int n) { screen_.finish_refresh(n, fit[n].support.data()); });
    const Doubles norms = square_root(fit.energy + fit.energy_error);
    // The slack is twice the fit's own error, and covers the atoms that it counts as tied. The
    // screen has the lengths under a mask from sums in the atoms' precision, and keeps floats.
    const double tied =
        8 * kAtomEpsilon + reweighted_ * (atoms_.signal_length * kAtomEpsilon + 5e-7);
    const Doubles slacks =
        tied * norms + 2 * dot_error_ * square_root((fit.size() + 1.0) * fit.scale);
    const unsigned open = active & ~picked_;
    screen_.prepare([&](int i) { return fit.coefficient(i); }, norms, slacks, open);
    const unsigned scored = open & ~screen_.stale();
    unsigned ambiguous = 0;
    for_lanes(scored, [&](int n) { screen_.score(n); });
    for_lanes(scored, [&](int n) {
      const Scores& candidates = screen_.search(n);
      picks_[n] = candidates[0];
      ambiguous |= unsigned(candidates.listed() != 1) << n;
      for (int i = 0; products.prefetches && i < std::min(candidates.listed(), 3); ++i)
        prefetch_for(fit, n, candidates[i]);
    });
    for_lanes(ambiguous, [&](int n) { picks_[n] = best_listed(fit, n, norms[n]); });
    picked_ = screen_.stale() ? active & ~screen_.stale() : 0;
    if (screen_.stale()) return refresh(fit, screen_.stale(), products);
    for_lanes(active, [&](int n) { take_pick(picks_[n], n, atoms, active); });
    return true;
  }

  bool confirm(const LaneFit<T>&, unsigned&, Products&) const { return true; }

  SPARSECODE_INLINE bool add(LaneFit<T>& fit, unsigned active, const int* atoms,
                             Products& products) {
    screen_.add(atoms, active);
    return gram_ || refresh(fit, active, products);
  }

 private:
  static constexpr double kFitEpsilon = LaneFit<T>::kFitEpsilon,
                          kAtomEpsilon = LaneFit<T>::kAtomEpsilon;
  // If a mask shortens an atom by more than this factor, the signal leaves its lane.
  static constexpr float kMaxFactor = 256;

  struct State {
    State(const Atoms<T>& atoms, bool reweighted)
        : shorts(padded<int16_t>(atoms.length) + atoms.padded_count),
          baseline{&shorts[atoms.padded_count], shorts.data(), 0, 0},
          factors(atoms, reweighted) {}

    Buffer<int16_t> shorts;
    Baseline baseline;
    MaskFactors<T> factors;
  };

  bool reweight(int n) {
    const float largest = lanes_[n].factors.compute();
    screen_.set_factors(n, lanes_[n].factors.data(), largest);
    return largest <= kMaxFactor;
  }

  __attribute__((noinline)) bool refresh(LaneFit<T>& fit, unsigned lanes, Products& products) {
    for_lanes(refreshed_ = lanes, [&](int n) {
      const double energy = fit.find_residual(n, fit.copy_out(n).x);
      products.rows.push_back(
          screen_.start_refresh(n, fit[n].x, fit[n].residual, energy, products.scratch.data()));
    });
    return false;
  }

  // The first listed atom that is the best to within rounding, or −1. The screen may turn stale.
  __attribute__((noinline)) int best_listed(LaneFit<T>& fit, int n, double norm) {
    const Scores& candidates = screen_[n];
    if (candidates.listed() == 0) return -1;
    const auto weighted = [&](int j) {
      double length;
      const double value = std::abs(fit.correlation_of(n, j, length));
      return !reweighted_ ? value * atoms_.weights[j] : length > 0 ? value / std::sqrt(length) : 0;
    };
    const int top = candidates.top_candidate();
    const double known = weighted(top);
    screen_.narrow(n, known);
    const int count = candidates.listed();
    if (screen_.stale() >> n & 1 || count < 2) return top;
    values_.reserve(count);
    int best = 0;
    for (int i = 0; i < count; ++i) {
      values_[i] = candidates[i] == top ? known : weighted(candidates[i]);
      best = values_[i] > values_[best] ? i : best;
    }
    const double resolution = 2 * (kAtomEpsilon * norm + kFitEpsilon * std::sqrt(fit.scale[n])) /
                              std::sqrt(double(atoms_.signal_length));
    const double threshold =
        values_[best] * (1 - 4 * kAtomEpsilon) - resolution * atoms_.weights[candidates[best]];
    if (!(threshold > 0)) return -1;
    return candidates[int(
        std::find_if(&values_[0], &values_[best], [&](double v) { return v >= threshold; }) -
        &values_[0])];
  }

  SPARSECODE_INLINE void prefetch_for(LaneFit<T>& fit, int n, int j) const {
    for (int i = 0; gram_ && i < fit.size(); ++i) prefetch(gram_->wide_row(j) + fit[n].support[i]);
    screen_.prefetch_for(j);
    prefetch(atoms_[j], std::min<size_t>(atoms_.length * sizeof(T), 4096));
  }

  const Atoms<T>& atoms_;
  const GramOf<T>* const gram_;
  const bool reweighted_;
  const double dot_error_;  // Of a product of two unit vectors, at worst.
  Screen<T, double, kFitLanes> screen_;
  std::vector<State> lanes_;
  Buffer<double> values_;
  int picks_[kFitLanes];
  // The lanes that have their pick while another waits for a product, and those that waited.
  unsigned picked_ = 0, refreshed_ = 0;
};

}  // namespace sparsecode
