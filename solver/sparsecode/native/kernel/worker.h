// One thread's share of a batch. It takes a tile of signals, scores them in one product, and
// pursues them a group at a time.
#pragma once

#include <vector>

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
        values_(plan.tile * row_stride<T>(atoms.length)),
        integers_(plan.tile * row_stride<int16_t>(atoms.length)),
        scores_(plan.tile * row_stride<int16_t>(atoms.padded_count)),
        totals_(plan.tile * kAtomBlock),
        scratch_(atoms.padded_count),
        signals_(plan.tile) {
    for (size_t t = 0; t < plan.tile; ++t) {
      signals_[t].values = &values_[t * row_stride<T>(atoms.length)];
      signals_[t].baseline.integers = &integers_[t * row_stride<int16_t>(atoms.length)];
      signals_[t].baseline.scores = &scores_[t * row_stride<int16_t>(atoms.padded_count)];
    }
    pursuits_.reserve(plan.group);
    for (size_t g = 0; g < plan.group; ++g)
      pursuits_.emplace_back(atoms, gram, plan.capacity, batch);
  }

  Piece<T> solve(size_t first, size_t end) {
    piece_ = {first, end, {}, {}, {}};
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
  bool admit(size_t number, ScoredSignal<T>& signal) {
    if (const Stop stop = signal.read(atoms_, batch_, number); stop != kRunning) {
      signal.report(batch_, 0, signal.energy, stop);
      return false;
    }
    rows_.push_back(signal.baseline.aim(atoms_, signal.values, signal.energy));
    return true;
  }

  void pursue(const ScoredSignal<T>* signals, size_t count) {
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
    for (size_t g = 0; g < count; ++g) pursuits_[g].deliver(batch_, piece_);
  }

  void renew_scores() {
    rows_.clear();
    for (auto* pursuit : active_) {
      if (pursuit->stale()) rows_.push_back(pursuit->renew());
    }
    multiply(atoms_.packed, rows_.data(), rows_.size(), totals_.data());
    for (auto* pursuit : active_) pursuit->renewed();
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
  std::vector<ScoredSignal<T>> signals_;
  std::vector<ProductRow> rows_;
  std::vector<Pursuit<T>> pursuits_;
  std::vector<Pursuit<T>*> active_;
};

}  // namespace sparsecode
