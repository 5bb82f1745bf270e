// A greedy pursuit of one signal in each vector lane. `Selection` says which atom is next.
//
// A signal that needs a guard leaves its lane, and is solved again from its start by the pursuit
// that has all the guards. Whether it leaves depends on that signal alone.
#pragma once

#include <optional>

#include "fit/lane_fit.h"
#include "threads/plan.h"

namespace sparsecode {

template <class T, class Selection>
class LanePursuit {
 public:
  using Products = typename Selection::Products;

  LanePursuit(const Atoms<T>& atoms, const GramOf<T>* gram, const Batch& batch, int capacity)
      : atoms_(atoms),
        batch_(batch),
        fit_(atoms, gram, capacity, batch.mask),
        selection_(atoms, gram, capacity, batch.mask) {}

  // Reads up to one signal for each lane, and asks for their first products.
  void start(size_t first, size_t end, Products& products) {
    running_ = deferred_ = 0;
    selection_.clear();
    count_ = int(std::min<size_t>(end - first, kFitLanes));
    for (int n = 0; n < count_; ++n) {
      Lane<T>& lane = fit_[n];
      stops_[n] = lane.signal.read(atoms_, batch_, first + n);
      energies_[n] = lane.signal.energy;
      targets_[n] = lane.signal.target * lane.signal.target;
      max_atoms_[n] = lane.signal.max_atoms;
      paths_[n].clear();
      if (stops_[n] != kRunning) continue;
      running_ |= 1u << n;
      if (lane.mask)
        std::copy_n(batch_.mask + (first + n) * atoms_.signal_length, atoms_.signal_length,
                    lane.mask);
      selection_.start(n, lane, products);
    }
    fit_.start();
  }

  // Takes steps until all lanes have stopped, or one has asked for a product.
  __attribute__((flatten)) void advance(Products& products, const ThreadPool& pool) {
    int atoms[kFitLanes] = {};
    while (running_ && !pool.stopped()) {
      unsigned picked = running_;
      if (!selection_.pick(fit_, picked, atoms, products)) return;
      fit_.propose(atoms, picked);
      picked &= fit_.safe();
      if (!selection_.confirm(fit_, picked, products)) return;
      deferred_ |= running_ & ~picked;
      fit_.add(atoms, running_ = picked);
      for_lanes(batch_.path ? running_ : 0, [&](int n) {
        for (int i = 0; i < fit_.size(); ++i) paths_[n].push_back(fit_.coefficient(i)[n]);
      });
      if (const unsigned due = running_ & may_stop()) apply_rules(due);
      if (!selection_.add(fit_, running_, atoms, products)) return;
    }
  }

  bool running() const { return running_; }
  int count() const { return count_; }
  bool deferred(int n) const { return deferred_ >> n & 1; }

  SPARSECODE_INLINE void write_codes(int n, PartialCodes<T>& codes) {
    const Lane<T>& lane = fit_[n];
    Stop stop = stops_[n];
    const auto append = [&](std::vector<T>& to, const double* scaled,
                            int count) __attribute__((always_inline)) {
      for (int i = 0; i < count; ++i) {
        const T value =
            T(shifted(scaled[i], lane.signal.exponent - atoms_.exponents[lane.support[i]]));
        to.push_back(value);
        if (!std::isfinite(value)) stop = kOverflow;
      }
    };
    codes.indices.insert(codes.indices.end(), &lane.support[0], &lane.support[0] + lane.size);
    append(codes.coefficients, lane.x, lane.size);
    for (int k = 1; batch_.path && k <= lane.size; ++k) {
      append(codes.path, k == lane.size ? lane.x : &paths_[n][k * (k - 1) / 2], k);
    }
    lane.signal.write_summary(batch_, lane.size, energies_[n], stop);
  }

 private:
  static constexpr double kAtomEpsilon = std::numeric_limits<T>::epsilon();

  // The ‖r‖² that rounding alone leaves in a perfect fit, for each unit of `scale`.
  double energy_floor() const { return (8 + 2 * fit_.size()) * kAtomEpsilon * kAtomEpsilon; }

  SPARSECODE_INLINE unsigned may_stop() const {
    return lanes_at_least(splat(double(fit_.size())), max_atoms_) |
           lanes_at_least(larger(targets_, energy_floor() * fit_.scale),
                          fit_.energy - fit_.energy_error);
  }

  SPARSECODE_INLINE void apply_rules(unsigned due) {
    Doubles x_energy{};
    for (int i = 0; i < fit_.size(); ++i)
      x_energy = mul_add(fit_.coefficient(i), fit_.coefficient(i), x_energy);
    for_lanes(due, [&](int n) { fit_.copy_out(n); });
    sizeof(T) == 4 ? measure_rounded(due) : measure_refined(due);
    for (int n = 0; n < kFitLanes; ++n) {
      if (!(due >> n & 1)) continue;
      const Lane<T>& lane = fit_[n];
      double scale = lane.signal.energy + x_energy[n];
      // Where large float32 coefficients cancel, more atoms may still lower the residual.
      if (sizeof(T) == 4) scale = std::min(scale, 64 * lane.signal.energy);
      const bool met =
          energies_[n] <= energy_floor() * scale || std::sqrt(energies_[n]) <= lane.signal.target;
      stops_[n] = met ? kResidual : lane.size == lane.signal.max_atoms ? kSparsity : kRunning;
      if (stops_[n] != kRunning) running_ &= ~(1u << n);
    }
  }

  // The energy by subtraction has more digits than a float32 residual, until it is so small that
  // rounding the coefficients shows in it.
  SPARSECODE_INLINE void measure_rounded(unsigned due) {
    for (int n = 0; n < kFitLanes; ++n) {
      if (!(due >> n & 1)) continue;
      Lane<T>& lane = fit_[n];
      energies_[n] = fit_.energy[n];
      if (energies_[n] > 1e-8 * fit_.scale[n]) continue;
      double* rounded = lane.overlaps;  // It is free between steps.
      for (int i = 0; i < lane.size; ++i) rounded[i] = T(lane.x[i]);
      energies_[n] = fit_.find_residual(n, rounded);
    }
  }

  // From the real residual. Coefficients that may have lost digits are refined.
  __attribute__((noinline)) void measure_refined(unsigned due) {
    unsigned inexact = 0;
    for (int n = 0; n < kFitLanes; ++n) {
      if (!(due >> n & 1)) continue;
      energies_[n] = fit_.find_residual(n, fit_[n].x);
      const bool exact_fit = energies_[n] <= energy_floor() * fit_[n].signal.energy;
      inexact |=
          unsigned(fit_.condition[n] > 64 || (energies_[n] < 1e-8 * fit_.scale[n] && !exact_fit))
          << n;
    }
    const Doubles gain = inexact ? fit_.refine(inexact) : Doubles{};
    for (int n = 0; n < kFitLanes; ++n) {
      if (!(due >> n & 1)) continue;
      if (gain[n] > kAtomEpsilon * energies_[n]) energies_[n] = fit_.find_residual(n, fit_[n].x);
      fit_.energy[n] = energies_[n];
      fit_.energy_error[n] = 32 * kAtomEpsilon * std::sqrt(energies_[n] * fit_.scale[n]);
    }
  }

  const Atoms<T>& atoms_;
  const Batch& batch_;
  LaneFit<T> fit_;
  Selection selection_;
  Doubles targets_{}, max_atoms_{};
  double energies_[kFitLanes];  // What the codes leave of each signal.
  Stop stops_[kFitLanes];
  std::vector<double> paths_[kFitLanes];
  int count_ = 0;
  unsigned running_ = 0, deferred_ = 0;  // One bit for each lane.
};

// One thread's share of a batch. The pursuits of a tile of signals share each product.
template <class T, class Selection, class NewFallback>
class LaneWorker {
 public:
  LaneWorker(const Atoms<T>& atoms, const GramOf<T>* gram, const Batch& batch, const Plan& plan,
             const ThreadPool& pool, typename Selection::Products products,
             NewFallback new_fallback)
      : pool_(pool), products_(std::move(products)), new_fallback_(new_fallback) {
    pursuits_.reserve(divide_up(plan.tile, kFitLanes));
    for (size_t t = 0; t < plan.tile; t += kFitLanes)
      pursuits_.emplace_back(atoms, gram, batch, plan.capacity);
  }

  PartialCodes<T> solve(size_t first, size_t end) {
    PartialCodes<T> codes{first, end, {}, {}, {}};
    while (first < end && !pool_.stopped()) {
      size_t count = 0;
      for (size_t at = first; at < end && count < pursuits_.size(); at += kFitLanes) {
        pursuits_[count++].start(at, end, products_);
      }
      while (products_.multiply()) {
        for (size_t p = 0; p < count; ++p) pursuits_[p].advance(products_, pool_);
      }
      size_t written = first;
      for (size_t p = 0; p < count; ++p) {
        for (int n = 0; n < pursuits_[p].count(); ++n, ++first) {
          if (pursuits_[p].deferred(n)) continue;
          if (written < first) fall_back(written, first, codes);
          pursuits_[p].write_codes(n, codes);
          written = first + 1;
        }
      }
      if (written < first) fall_back(written, first, codes);
    }
    return codes;
  }

 private:
  __attribute__((noinline)) void fall_back(size_t first, size_t end, PartialCodes<T>& codes) {
    if (!fallback_) fallback_.emplace(new_fallback_());
    codes.append(fallback_->solve(first, end));
  }

  const ThreadPool& pool_;
  typename Selection::Products products_;
  std::vector<LanePursuit<T, Selection>> pursuits_;
  NewFallback new_fallback_;
  std::optional<std::invoke_result_t<NewFallback>> fallback_;
};

}  // namespace sparsecode
