// Orthogonal least squares' selection for `LanePursuit`: the atom that lowers the residual most.
//
// That is the one with the largest correlation² over the energy that it has outside the picked
// atoms' span. Both are carried forward for all atoms, a direction at a time, in the atoms'
// precision. The fit's own values for the picked atom show whether they still have enough digits.
#pragma once

#include "dictionary/panels.h"
#include "fit/lane_fit.h"

namespace sparsecode {

template <class T>
class LaneOls {
 public:
  struct Products {
    explicit Products(const Panels<T>& panels) : panels(panels) {}

    bool multiply() {
      if (rows.empty()) return false;
      panels.multiply(rows);
      rows.clear();
      return true;
    }

    const Panels<T>& panels;
    std::vector<ExactRow<T>> rows;
  };

  LaneOls(const Atoms<T>& atoms, const GramOf<T>* gram, int capacity, bool)
      : atoms_(atoms),
        gram_(gram),
        scores_(atoms.padded_count),
        zeros_(Buffer<T>::zeros(gram ? 0 : atoms.length)) {
    lanes_.reserve(kFitLanes);
    for (int n = 0; n < kFitLanes; ++n) lanes_.emplace_back(atoms, capacity, gram);
  }

  void clear() { picked_ = 0; }

  void start(int n, const Lane<T>& lane, Products& products) {
    // An atom that is picked, or that only pads the block, has an infinite energy and so no score.
    T* padding = std::copy_n(atoms_.energies.data(), atoms_.count, lanes_[n].outside.data());
    std::fill_n(padding, atoms_.padded_count - atoms_.count, std::numeric_limits<T>::infinity());
    ask_for_correlations(n, lane.signal.values, products);
  }

  SPARSECODE_INLINE bool pick(LaneFit<T>& fit, unsigned& active, int* atoms, Products&) {
    const Doubles resolutions = square_root(fit.energy + fit.energy_error) *
                                (2 * kAtomEpsilon / std::sqrt(double(atoms_.signal_length)));
    for_lanes(active & ~picked_,
              [&](int n) { lanes_[n].pick = best(lanes_[n], T(resolutions[n])); });
    for_lanes(active, [&](int n) { take_pick(lanes_[n].pick, n, atoms, active); });
    return true;
  }

  SPARSECODE_INLINE bool confirm(LaneFit<T>& fit, unsigned& active, Products& products) {
    unsigned stale = 0;
    for_lanes(active, [&](int n) {
      const State& state = lanes_[n];
      const double correlation = fit.correlation[n], pivot = fit.pivot[n];
      const bool right = std::abs(state.correlations[state.pick] - correlation) <=
                         kTolerance * std::abs(correlation);
      if (!right && !state.fresh) {
        stale |= 1u << n;
      } else if (!right ||
                 !(std::abs(state.outside[state.pick] - pivot) <= 8 * kTolerance * pivot)) {
        active &= ~(1u << n);
      }
    });
    picked_ = stale ? ~stale : 0;
    for_lanes(stale, [&](int n) {
      fit.find_residual(n, fit.copy_out(n).x);
      ask_for_correlations(n, fit[n].residual, products);
    });
    return !stale;
  }

  SPARSECODE_INLINE bool add(LaneFit<T>& fit, unsigned active, const int* atoms,
                             Products& products) {
    const int size = fit.size();
    const Doubles *row = fit.last_row(), inverse = 1 / fit.pivot;
    for_lanes(active, [&](int n) {
      State& state = lanes_[n];
      state.fresh = false;
      state.outside[atoms[n]] = std::numeric_limits<T>::infinity();
      state.step = T(fit.step[n]), state.inverse_pivot = T(inverse[n]), state.count = size;
      for (int i = 0; i + 1 < size; ++i) state.weights[i] = T(row[i][n]);
      state.weights[size - 1] = 1;
      if (gram_) {
        state.rows[size - 1] = gram_->row(atoms[n]);
        return;
      }
      subtract_rows(zeros_.data(), fit[n].picked.data(), state.weights.data(), size, atoms_.length,
                    state.vector.data());
      std::fill(&state.vector[atoms_.signal_length], &state.vector[atoms_.length], T(0));
      products.rows.push_back({state.vector.data(), state.overlaps.data()});
      state.rows[0] = state.overlaps.data(), state.weights[0] = -1, state.count = 1;
    });
    return gram_ || !active;
  }

 private:
  static constexpr int L = kLanes<T>;
  static constexpr T kAtomEpsilon = std::numeric_limits<T>::epsilon();
  static constexpr double kTolerance = sizeof(T) == 4 ? 1.0 / 128 : 1e-6;

  struct State {
    State(const Atoms<T>& atoms, int capacity, bool has_gram)
        : correlations(atoms.padded_count),
          outside(atoms.padded_count),
          vector(atoms.length),
          overlaps(has_gram ? 0 : atoms.padded_count),
          weights(capacity),
          rows(capacity) {}

    Buffer<T> correlations, outside, vector, overlaps;
    // The last direction's overlaps with all atoms are Σ weights[i] × rows[i].
    Buffer<T> weights;
    Buffer<const T*> rows;
    int count = 0, pick = -1;
    T step = 0, inverse_pivot = 0;
    bool fresh = false;
  };

  void ask_for_correlations(int n, const double* residual, Products& products) {
    State& state = lanes_[n];
    std::copy_n(residual, atoms_.length, state.vector.data());
    products.rows.push_back({state.vector.data(), state.correlations.data()});
    state.fresh = true, state.count = 0;
  }

  // Carries the last direction forward. Returns the first atom that is the best to within
  // rounding, or −1.
  __attribute__((noinline)) int best(State& state, T resolution) {
    constexpr int kVectors = kAtomBlock / L < 8 ? kAtomBlock / L : 8;
    const size_t count = atoms_.padded_count;
    const int rows = std::exchange(state.count, 0);
    const Vec<T> step = splat(-state.step), shrink = splat(-state.inverse_pivot);
    T *correlations = state.correlations.data(), *outside = state.outside.data(),
      *scores = scores_.data();
    Vec<T> peak{};
    for (size_t at = 0; at < count; at += kVectors * L) {
      Vec<T> overlaps[kVectors] = {};
      for (int i = 0; i < rows; ++i) {
        const Vec<T> weight = splat(state.weights[i]);
        const T* row = state.rows[i] + at;
        asm("" : "+r"(row));  // As in `Scores::combine`.
        for (int v = 0; v < kVectors; ++v)
          overlaps[v] = mul_add(weight, load(row + v * L), overlaps[v]);
      }
#pragma GCC unroll 8
      for (int v = 0; v < kVectors; ++v) {
        const size_t j = at + v * L;
        const Vec<T> value = mul_add(step, overlaps[v], load(correlations + j));
        const Vec<T> left = mul_add(overlaps[v] * shrink, overlaps[v], load(outside + j));
        store(correlations + j, value), store(outside + j, left);
        // What subtraction leaves of an atom near the span is rounding, and may be zero or less.
        const Vec<T> score = value * value / larger(left, splat(32 * kAtomEpsilon));
        store(scores + j, score);
        peak = larger(score, peak);
      }
    }
    const T top = max_of<T>(peak), least = std::sqrt(top) * (1 - 4 * kAtomEpsilon) - resolution;
    if (!(least > 0)) return -1;
    int first = -1;
    for (size_t at = count; at > 0;) {
      at -= kAtomBlock;
      const uint64_t bits = at_least(scores + at, splat(least * least));
      first = bits ? int(at) + __builtin_ctzll(bits | uint64_t(1) << 63) : first;
    }
    return first;
  }

  const Atoms<T>& atoms_;
  const GramOf<T>* const gram_;
  std::vector<State> lanes_;
  Buffer<T> scores_, zeros_;
  unsigned picked_ = 0;  // The lanes that have their pick while another waits for a product.
};

}  // namespace sparsecode
