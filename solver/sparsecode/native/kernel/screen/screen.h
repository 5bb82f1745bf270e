// Narrows the search for the next atom to a short list, in 16-bit integers.
//
// Each atom has a score that is within a known margin of its weighted correlation. An atom more
// than two margins below the best score cannot have the largest correlation. The screen decides
// nothing else, so its precision changes the speed and never the answer.
//
// Scores come from a product with a residual. With a Gram matrix they are carried forward from
// there: score = base − Σ (x[i] − x_then[i]) × Gram row i. Without one, each step takes a product.
// The part in the shared directions is added from the residual's coordinates in them.
//
// It serves one signal for each lane of `Doubles`, all with equally many atoms. Or it serves a
// single signal, as lane 0, and a vector then holds the numbers of several picked atoms.
#pragma once

#include "dictionary/gram.h"
#include "screen/scores.h"

namespace sparsecode {

// R is the precision of the fit.
template <class T, class R, int Signals>
class Screen {
 public:
  Screen(const Atoms<T>& atoms, const GramOf<T>* gram, int capacity, bool has_factors = false)
      : atoms_(atoms),
        gram_(gram),
        shared_(atoms.shared.count()),
        extra_rows_(shared_ ? shared_ + 1 : 0),
        has_factors_(has_factors),
        gram_error_(rounding_depth<T>(atoms.length) *
                    (atoms.widened() ? 2.3e-16 : std::numeric_limits<T>::epsilon())),
        picked_(Buffer<Picked>::zeros(divide_up(capacity, kAcross))),
        coordinates_(Buffer<Doubles>::zeros(divide_up(capacity, kAcross) * shared_)),
        multipliers_((extra_rows_ + capacity) * Signals + 2 * kLanes<double>) {
    signals_.reserve(Signals);
    for (int n = 0; n < Signals; ++n) {
      signals_.push_back({Scores(atoms.count, extra_rows_ + capacity, shared_ || has_factors)});
      for (int q = 0; q < shared_; ++q) signals_[n].scores.rows[q] = atoms.coarse_coordinates(q);
    }
  }

  // Comes before any lane's `start`.
  void clear() {
    std::fill_n(picked_.data(), divide_up(size_, kAcross), Picked{});
    size_ = 0, stale_ = 0, fresh_ = ~0u;
  }

  SPARSECODE_INLINE void start(int n, Baseline& baseline) {
    Signal& signal = signals_[n];
    signal.baseline = &baseline, signal.wasted_bytes = 0;
    if (shared_) signal.scores.rows[shared_] = baseline.scores;
    for (int lane = n; lane < n + kAcross; ++lane) {
      per_unit_[lane] = baseline.per_unit, error_[lane] = baseline.error;
      for (int q = 0; q < shared_; ++q) baseline_coordinates_[q][lane] = baseline.coordinates[q];
    }
  }

  // Each atom's score is multiplied by its factor. With a Gram matrix the scores must be signed,
  // and `shorts` are the factors times 2¹⁵.
  void set_factors(int n, const float* factors, float largest, const int16_t* shorts = nullptr) {
    signals_[n].factors = factors, signals_[n].short_factors = shorts;
    largest_factor_[n] = largest;
  }

  // The lanes that need `start_refresh`, its product, and `finish_refresh` before their next step.
  unsigned stale() const { return stale_; }

  // `residual` must stay as it is until the next atom is added.
  ProductRow start_refresh(int n, const R* x, const R* residual, R energy, double* scratch) {
    Signal& signal = signals_[n];
    signal.residual = residual;
    for (int i = 0; i < size_; ++i) picked_[i / kAcross].baseline_x[n + i % kAcross] = x[i];
    stale_ &= ~(1u << n), fresh_ |= 1u << n;
    const ProductRow row = signal.baseline->prepare(atoms_, residual, energy, scratch);
    start(n, *signal.baseline);
    return row;
  }

  void finish_refresh(int n, const int32_t* support) {
    for (int i = 0; i < size_; ++i) Scores::exclude(signals_[n].baseline->scores, support[i]);
  }

  SPARSECODE_INLINE void add(const int* atoms, unsigned lanes) {
    const int size = size_++;
    fresh_ = 0;
    if (!gram_) {
      stale_ = lanes;
      return;
    }
    const int slot = size / kAcross, place = size % kAcross;
    for_lanes(lanes, [&](int n) {
      const int j = atoms[n];
      Scores::exclude(signals_[n].baseline->scores, j);
      signals_[n].scores.rows[extra_rows_ + size] = gram_->coarse_row(j);
      picked_[slot].unit[n + place] = gram_->units[j];
      for (int q = 0; q < shared_; ++q)
        coordinates_[slot * shared_ + q][n + place] = atoms_.coordinates[j * kMaxDirections + q];
    });
  }

  // Says that the coefficients have changed, even if no atom was added.
  void moved() { fresh_ = 0; }

  // Prepares `score`, or turns lanes stale. `x(i)` is the i-th vector of coefficients, `norm` is at
  // least ‖r‖, and the fit's own correlations may be off by `slack`.
  template <class Coefficient>
  SPARSECODE_INLINE void prepare(Coefficient x, Doubles norm, Doubles slack, unsigned lanes) {
    slack_ = slack;
    margin_ = mul_add(slack, per_unit_, error_);
    gain_ = splat(1.0);
    // Coherent atoms are so alike in the first step that 16 bits cannot tell them apart.
    const bool carried = gram_ && size_;
    in_floats_ = !carried && (shared_ || has_factors_);
    if (carried) choose_multipliers(x, norm, lanes);
    if (!in_floats_) return;
    Doubles bound = splat(32768.0);
    for (int q = 0; q < shared_; ++q)
      bound +=
          magnitude(baseline_coordinates_[q]) * per_unit_ * double(atoms_.largest_coordinates[q]);
    margin_ = (margin_ + bound * ((shared_ + 3) * 6e-8)) * largest_factor_;
  }

  template <bool Signed = false>
  SPARSECODE_INLINE void score(int n) {
    Signal& signal = signals_[n];
    const int16_t* base = signal.baseline->scores;
    if (in_floats_) {
      float weights[kMaxDirections];
      for (int q = 0; q < shared_; ++q)
        weights[q] = float(baseline_coordinates_[q][n] * per_unit_[n]);
      signal.best = signal.scores.template combine<Signed>(base, atoms_.weighted_coordinates.data(),
                                                           weights, shared_, signal.factors);
      return;
    }
    const double* multipliers = &multipliers_[n];
    const int rows = gram_ && size_ ? extra_rows_ + size_ : 0;
    signal.best = float(signal.scores.template combine<Signed>(
        base, {uint16_t(gain_[n]), rows, multipliers, Signals, signal.short_factors}));
    if (Signed && signal.short_factors) margin_[n] += 1.6;
  }

  // Lists every atom that may be the next.
  SPARSECODE_INLINE const Scores& search(int n) {
    Signal& signal = signals_[n];
    const float threshold = float(std::max(signal.best - 2 * margin_[n], 0.0));
    in_floats_ ? signal.scores.list(threshold) : signal.scores.list(int16_t(threshold));
    if (!gram_ && size_ > 1 && signal.scores.listed() > 1) prune(n);
    return signal.scores;
  }

  // Lists every atom that may be the best, and have a weighted correlation above `level`.
  template <bool Signed>
  SPARSECODE_INLINE const Scores& search_above(int n, double level) {
    Signal& signal = signals_[n];
    const double lowest = !Signed ? 0 : in_floats_ ? -1e38 : kExcluded + 1;
    const double threshold =
        std::max({lowest, signal.best - 2 * margin_[n], least_score(n, level)});
    if (threshold > signal.best) {
      signal.scores.list_none();
    } else {
      in_floats_ ? signal.scores.list(float(threshold)) : signal.scores.list(int16_t(threshold));
    }
    return signal.scores;
  }

  const Scores& operator[](int n) const { return signals_[n].scores; }

  // Keeps the atoms that may match one whose weighted correlation is known, which takes one margin
  // and not two. The lane turns stale once its extra candidates have cost as much as `products`
  // new products would.
  void narrow(int n, double known, size_t products = 1) {
    Signal& signal = signals_[n];
    const double threshold = least_score(n, known);
    signal.scores.keep([&](int, float score) { return score >= threshold; });
    if (!gram_ || signal.scores.listed() < 2) return;
    // A product costs less where several signals share it.
    const size_t sharing = std::min(Signals, 4);
    const size_t atom_bytes = atoms_.length * sizeof(T);
    signal.wasted_bytes +=
        (signal.scores.listed() - 1) * (atom_bytes + sharing * (size_ + 16) * kCacheLine);
    const bool worthwhile =
        signal.wasted_bytes > products * (atoms_.packed.panels.bytes() + size_ * atom_bytes);
    stale_ |= (unsigned(worthwhile) << n) & ~fresh_;
  }

  // The processor fetches the rest of the row by itself.
  void prefetch_for(int j) const {
    if (gram_) prefetch(gram_->coarse_row(j), std::min<size_t>(2 * atoms_.padded_count, 512));
  }

 private:
  static constexpr int kAcross = kLanes<double> / Signals;  // Picked atoms in a vector.

  // The sum and the maximum over each signal's picked atoms.
  static Doubles total_of(Doubles v) { return Signals == 1 ? splat(sum_of<double>(v)) : v; }
  static Doubles largest_of(Doubles v) { return Signals == 1 ? splat(max_of<double>(v)) : v; }

  // The least score that an atom with this weighted correlation can have.
  double least_score(int n, double correlation) const {
    const double score = correlation * gain_[n] * per_unit_[n];
    return score - 3e-7 * std::abs(score) - margin_[n];
  }

  struct Signal {
    Scores scores;
    Baseline* baseline = nullptr;
    const R* residual = nullptr;
    const float* factors = nullptr;
    const int16_t* short_factors = nullptr;
    float best = 0;
    size_t wasted_bytes = 0;
  };

  struct Picked {
    Doubles baseline_x, unit, weight;
  };

  // Scales the scores by as large a gain as 16 bits allow. Only the multipliers and the final sums
  // must fit. The rows are the shared directions, the base if the gain is below 1, and the atoms.
  template <class Coefficient>
  SPARSECODE_INLINE void choose_multipliers(Coefficient x, Doubles norm, unsigned lanes) {
    const int size = (size_ + kAcross - 1) / kAcross, shared = shared_, rows = extra_rows_ + size_;
    Picked* picked = picked_.data();
    Doubles largest{}, total{}, bound{}, directions[kMaxDirections];
    for (int i = 0; i < size; ++i) {
      const Doubles change = x(i) - picked[i].baseline_x;
      picked[i].weight = change * picked[i].unit;
      largest = larger(largest, magnitude(picked[i].weight));
      total += magnitude(change);
    }
    for (int q = 0; q < shared; ++q) {
      Doubles sum{};
      for (int i = 0; i < size; ++i)
        sum = mul_add(x(i) - picked[i].baseline_x, coordinates_[i * shared + q], sum);
      directions[q] = (total_of(sum) - baseline_coordinates_[q]) *
                      (atoms_.largest_coordinates[q] * (32768.0 / 32766));
      bound += magnitude(directions[q]);
    }
    // Beside short remainders, the rounding of the exact Gram matrix counts too.
    if (shared) margin_ += total_of(total) * gram_error_ * per_unit_;
    largest = larger(largest_of(largest), bound) * per_unit_;
    const Doubles longest = (norm * double(atoms_.remainder) + bound) * per_unit_;
    const Doubles room = (32700 - 1.51 * rows) / (larger(largest, longest) + margin_);
    const auto below = [](Doubles v) { return (v - 0.5 + kRoundingShift) - kRoundingShift; };
    const Doubles fraction = room >= 1.01 ? Doubles{} : larger(below(room * 32400), Doubles{});
    // Scores straight from a product always fit as they are.
    gain_ = room >= 1.01 ? below(room) : shared ? fraction / 32768 : splat(1.0);
    stale_ |= lanes & ~fresh_ & ~lanes_at_least(room, splat(shared ? 1e-3 : 1.01));
    const Doubles factor = gain_ * per_unit_, shift = splat(kRoundingShift);
    const auto set = [&](int row, Doubles value) { store(&multipliers_[row * Signals], value); };
    for (int q = 0; q < shared; ++q) set(q, mul_add(directions[q], factor, shift));
    if (shared) set(shared, shift - fraction);
    for (int i = 0; i < size; ++i)
      set(extra_rows_ + i * kAcross, mul_add(picked[i].weight, factor, shift));
    // Each row adds three roundings: of its multiplier, its product, and its entry.
    margin_ = gain_ * margin_ + double(rows) * (1.01 + gain_ * largest / 65536);
  }

  // Without a Gram matrix the fit needs a dot product with every picked atom for each candidate.
  // One with the residual shows which candidates are worth that.
  __attribute__((noinline)) void prune(int n) {
    Signal& signal = signals_[n];
    values_.reserve(signal.scores.listed());
    R best = 0;
    for (int i = 0; i < signal.scores.listed(); ++i) {
      const int j = signal.scores[i];
      values_[i] = atoms_.weights[j] * std::abs(dot(atoms_[j], signal.residual, atoms_.length));
      if (signal.factors) values_[i] *= signal.factors[j];
      best = std::max(best, values_[i]);
    }
    signal.scores.keep(
        [&](int i, float) { return values_[i] >= best - 2 * slack_[n] * largest_factor_[n]; });
  }

  const Atoms<T>& atoms_;
  const GramOf<T>* const gram_;
  const int shared_, extra_rows_;
  const bool has_factors_;
  const double gram_error_;  // Of an entry, at worst.
  std::vector<Signal> signals_;
  Buffer<Picked> picked_;
  Buffer<Doubles> coordinates_;  // Of the picked atoms, in the shared directions.
  Buffer<double> multipliers_;   // Each is an integer in the low bits.
  Buffer<R> values_;
  Doubles baseline_coordinates_[kMaxDirections] = {}, per_unit_{}, error_{}, gain_{};
  Doubles largest_factor_ = splat(1.0);
  Doubles margin_{}, slack_{};  // How far a score may be off, and a correlation.
  int size_ = 0;
  unsigned stale_ = 0, fresh_ = 0;
  bool in_floats_ = false;
};

}  // namespace sparsecode
