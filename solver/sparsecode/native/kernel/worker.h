// One thread's share of a batch. It takes a tile of signals, scores them in one product, and
// pursues them a group at a time.
#pragma once

#include <vector>

#include "ledger.h"
#include "plan.h"
#include "pursuit.h"

namespace sparsecode {

template <class T>
class Worker {
 public:
  Worker(const Atoms<T>& atoms, const GramOf<T>* gram, const Batch& batch, const Plan& plan,
         const Team& team)
      : atoms_(atoms),
        batch_(batch),
        plan_(plan),
        team_(team),
        values_(plan.tile * atoms.stride),
        integers_(plan.tile * row_stride<int16_t>(atoms.length)),
        scores_(plan.tile * row_stride<int16_t>(atoms.padded_count)),
        totals_(plan.tile * kAtomBlock),
        scratch_(atoms.padded_count),
        signals_(plan.tile) {
    for (size_t t = 0; t < plan.tile; ++t) {
      signals_[t].values = &values_[t * atoms.stride];
      signals_[t].baseline.integers = &integers_[t * row_stride<int16_t>(atoms.length)];
      signals_[t].baseline.scores = &scores_[t * row_stride<int16_t>(atoms.padded_count)];
    }
    pursuits_.reserve(plan.group);
    for (size_t g = 0; g < plan.group; ++g) pursuits_.emplace_back(atoms, gram, plan.capacity);
  }

  Piece<T> solve(size_t first, size_t end) {
    piece_ = {first, end, {}, {}};
    for (; first < end; first += plan_.tile) solve_tile(first, std::min(end, first + plan_.tile));
    return std::move(piece_);
  }

 private:
  void solve_tile(size_t first, size_t end) {
    size_t count = 0;
    rows_.clear();
    for (size_t number = first; number < end; ++number) count += admit(number, signals_[count]);
    multiply(atoms_.packed, rows_.data(), count, totals_.data());
    for (size_t t = 0; t < count; t += plan_.group) {
      pursue(&signals_[t], std::min(plan_.group, count - t));
    }
  }

  // Reads a signal and queues its product, unless it stops before its first atom.
  bool admit(size_t number, Signal<T>& signal) {
    const size_t m = atoms_.signal_length;
    std::fill(signal.values + m, signal.values + atoms_.length, T(0));
    std::copy_n(static_cast<const T*>(batch_.signals) + number * m, m, signal.values);
    signal.number = number;
    signal.exponent = bring_into_range(signal.values, atoms_.length);
    signal.energy = dot(signal.values, signal.values, atoms_.length);
    signal.most_atoms = batch_.most_atoms[number];
    const double norm = std::sqrt(double(signal.energy));
    signal.target = std::max(shifted(batch_.max_residual[number], -signal.exponent),
                             norm > 0 ? batch_.max_relative_residual[number] * norm : 0);
    const Stop stop = !std::isfinite(norm)     ? kNotFinite
                      : norm <= signal.target  ? kResidual
                      : signal.most_atoms == 0 ? kSparsity
                                               : kRunning;
    if (stop != kRunning) {
      report(signal, 0, signal.energy, stop);
      return false;
    }
    rows_.push_back(signal.baseline.aim(atoms_, signal.values, signal.energy));
    return true;
  }

  void pursue(const Signal<T>* signals, size_t count) {
    active_.clear();
    for (size_t g = 0; g < count; ++g) {
      pursuits_[g].start(signals[g]);
      active_.push_back(&pursuits_[g]);
    }
    while (!active_.empty() && !team_.stopped()) {
      for (auto* pursuit : active_) pursuit->aim();
      for (auto* pursuit : active_) pursuit->score();
      for (auto* pursuit : active_) pursuit->search(scratch_, plan_.from_afar);
      for (auto* pursuit : active_) pursuit->correlate();
      size_t running = 0;
      bool stale = false;
      for (auto* pursuit : active_) {
        pursuit->extend();
        if (!pursuit->running()) continue;
        active_[running++] = pursuit;
        stale |= pursuit->stale();
      }
      active_.resize(running);
      if (stale) renew_scores();
    }
    for (size_t g = 0; g < count; ++g) deliver(pursuits_[g]);
  }

  void renew_scores() {
    rows_.clear();
    for (auto* pursuit : active_) {
      if (pursuit->stale()) rows_.push_back(pursuit->renew());
    }
    multiply(atoms_.packed, rows_.data(), rows_.size(), totals_.data());
    for (auto* pursuit : active_) pursuit->renewed();
  }

  void deliver(const Pursuit<T>& pursuit) {
    const Fit<T>& fit = pursuit.fit();
    const Signal<T>& signal = pursuit.signal();
    piece_.indices.insert(piece_.indices.end(), fit.support(), fit.support() + fit.size());
    piece_.coefficients.resize(piece_.indices.size());
    T* coefficients = piece_.coefficients.data() + piece_.indices.size() - fit.size();
    bool fits = true;
    for (int i = 0; i < fit.size(); ++i) {
      const int j = fit.support()[i];
      coefficients[i] = T(shifted(fit.coefficients()[i], signal.exponent - atoms_.exponents[j]));
      fits &= std::isfinite(coefficients[i]);
    }
    report(signal, fit.size(), fit.energy(), fits ? pursuit.stop() : kOverflow);
  }

  void report(const Signal<T>& signal, int count, T energy, Stop stop) {
    const double norm = shifted(std::sqrt(double(energy)), signal.exponent);
    batch_.indptr[signal.number + 1] = count;
    batch_.residual_norms[signal.number] = norm;
    batch_.stops[signal.number] = stop == kNotFinite || std::isfinite(norm) ? stop : kOverflow;
  }

  const Atoms<T>& atoms_;
  const Batch& batch_;
  const Plan& plan_;
  const Team& team_;
  Buffer<T> values_;
  Buffer<int16_t> integers_, scores_;
  Buffer<float> totals_;
  ScreenScratch scratch_;
  Piece<T> piece_;
  std::vector<Signal<T>> signals_;
  std::vector<ProductRow> rows_;
  std::vector<Pursuit<T>> pursuits_;
  std::vector<Pursuit<T>*> active_;
};

}  // namespace sparsecode
