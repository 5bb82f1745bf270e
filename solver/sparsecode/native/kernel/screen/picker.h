// Finds the atom that correlates most with a residual, in pursuits whose atoms can come back.
//
// The screen has one row for each atom whose coefficient has changed since the last product, and
// cannot score those atoms. So those among them that are not active are always compared exactly.
// The pick is the one that comparing all atoms exactly would give, with or without a Gram matrix.
//
// A `Fit` gives the active atoms (`size`, `support`, `coefficients`), the real `residual` and its
// `energy`, an upper bound `max_norm` on its length, and the `tolerance` of a correlation.
#pragma once

#include "dictionary/weighted_atoms.h"
#include "screen/factors.h"
#include "screen/products.h"
#include "screen/screen.h"

namespace sparsecode {

constexpr int kNoAtom = -1, kWaiting = -2;

template <class T>
class Picker {
 public:
  // `lengths` is used if the dictionary is normalised and `weighted` is not.
  Picker(WeightedAtoms<T>& weighted, const GramOf<T>* gram, int max_active, bool is_signed,
         ScreenProducts<T>& products, const LengthFactors& lengths)
      : atoms_(weighted.atoms),
        weighted_(weighted),
        products_(products),
        has_gram_(gram),
        signed_(is_signed),
        reweighted_(weighted.masked && weighted.normalized),
        max_inactive_(std::max(16, int(std::sqrt(double(atoms_.signal_length))))),
        unit_(weighted.normalized ? 1 : atoms_.per_longest),
        // It covers the atoms that count as tied, and the rounding of the factors.
        relative_slack_(8 * kAtomEpsilon + reweighted_ * atoms_.signal_length * kAtomEpsilon +
                        5e-7),
        screen_(atoms_, gram, max_active + max_inactive_ + 2,
                reweighted_ || atoms_.normalized != weighted.normalized),
        shorts_(padded<int16_t>(atoms_.length) + atoms_.padded_count),
        baseline_{&shorts_[atoms_.padded_count], shorts_.data(), 0, 0},
        mask_factors_(atoms_, reweighted_),
        changes_(max_active + max_inactive_ + 2 + 2 * kLanes<double>) {
    if (atoms_.normalized != weighted.normalized)
      screen_.set_factors(0, lengths.floats.data(), 1, lengths.shorts.data());
  }

  void start(int excluded) {
    baseline_.excluded = excluded;
    screened_ = atoms_.count > kTooFewToScreen;
    stale_ = true, waiting_ = false, needs_factors_ = reweighted_;
  }

  // Returns the best atom that is not active. It may return `kNoAtom` if that atom's correlation is
  // below `level`. After `kWaiting`, do the products and ask again.
  template <class Fit>
  SPARSECODE_INLINE int pick(Fit& fit, double level) {
    if (waiting_) take_product();
    const double norm = fit.max_norm();
    if (!screened_ || !(norm < kLargestNorm)) return best_of_all(fit);
    if (stale_) return ask_for_product(fit);
    const double slack = 2.5 * fit.tolerance() + relative_slack_ * norm;
    const auto change = [this](int i) { return load(&changes_[i * kLanes<double>]); };
    screen_.prepare(change, splat(norm), splat(slack), 1);
    if (screen_.stale()) return ask_for_product(fit);
    const Scores& listed = signed_ ? search<true>(level) : search<false>(level);
    if (inactive_ || listed.listed() > 1) return best_listed(fit);
    return listed.listed() ? listed[0] : kNoAtom;
  }

  // Takes note of the fit's active atoms. It may have dropped any, and added one at the end.
  template <class Fit>
  SPARSECODE_INLINE void follow(Fit& fit) {
    stale_ |= !has_gram_;
    if (stale_) return;
    const int32_t* support = fit.support();
    const double* coefficients = fit.coefficients();
    const int size = fit.size();
    int i = 0;
    bool dropped = false;
    for (size_t s = 0; s < rows_.size(); ++s) {
      Row& row = rows_[s];
      if (!row.active) continue;
      row.active = i < size && row.atom == support[i];
      dropped |= !row.active;
      changes_[s] = (row.active ? coefficients[i++] : 0) - row.at_product;
    }
    if (dropped || inactive_) remove_rows(i < size ? support[i] : kNoAtom);
    if (i < size) add_row(support[i], true, coefficients[i]);
    finish_change();
  }

  // Takes note that coefficient × atom j was subtracted from the residual. It can be picked again.
  void subtract(int j, double coefficient) {
    stale_ |= !has_gram_;
    if (stale_) return;
    size_t s = 0;
    while (s < rows_.size() && rows_[s].atom != j) ++s;
    if (s < rows_.size()) {
      changes_[s] += coefficient;
    } else {
      add_row(j, false, coefficient);
    }
    finish_change();
  }

  // Takes note that the residual has changed in some other way.
  void invalidate() { stale_ = true; }

 private:
  static constexpr double kAtomEpsilon = std::numeric_limits<T>::epsilon();
  static constexpr size_t kTooFewToScreen = 12;
  // A new product narrows the list for a few steps only, since the coefficients keep changing.
  static constexpr size_t kProductsToWaste = 8;
  // Beyond these, scores in float32 would overflow or lose their digits.
  static constexpr double kLargestNorm = 1e15, kLargestFactor = 1e4;

  struct Row {
    int atom;
    bool active;
    int16_t score;      // From the last product, or `kExcluded` if it was active then.
    double at_product;  // Its coefficient then.
  };

  struct ScoredAtom {
    int atom;
    double value;
  };

  template <bool Signed>
  SPARSECODE_INLINE const Scores& search(double level) {
    screen_.template score<Signed>(0);
    return screen_.template search_above<Signed>(0, level * unit_);
  }

  void add_row(int j, bool active, double coefficient) {
    const double before = std::exchange(returning_, 0);
    store(&changes_[rows_.size()],
          lane_numbers<double>() == 0 ? splat(coefficient - before) : Doubles{});
    rows_.push_back({j, active, baseline_.scores[j], before});
    inactive_ += !active;
    screen_.add(&j, 1);
  }

  // Hands back to the screen the dropped atoms that it can score again. If `entering` has a row,
  // that goes too, and `add_row` makes it anew at the end.
  __attribute__((noinline)) void remove_rows(int entering) {
    size_t kept = 0;
    inactive_ = 0;
    for (size_t s = 0; s < rows_.size(); ++s) {
      const Row row = rows_[s];
      if (row.active || (row.score == kExcluded && row.atom != entering)) {
        inactive_ += !row.active;
        changes_[kept] = changes_[s], rows_[kept++] = row;
        continue;
      }
      baseline_.scores[row.atom] = row.score;
      if (row.atom == entering) returning_ = row.at_product;
    }
    if (kept == rows_.size()) return;
    rows_.resize(kept);
    store(&changes_[kept], Doubles{});
    screen_.clear();
    for (const Row& row : rows_) screen_.add(&row.atom, 1);
  }

  void finish_change() {
    screen_.moved();
    stale_ = inactive_ > max_inactive_;
  }

  template <class Fit>
  __attribute__((noinline)) int ask_for_product(Fit& fit) {
    rows_.clear();
    screen_.clear();
    screen_.start(0, baseline_);
    const double* coefficients = fit.coefficients();
    for (int i = 0; i < fit.size(); ++i) {
      rows_.push_back({fit.support()[i], true, kExcluded, coefficients[i]});
      screen_.add(&rows_[i].atom, 1);
    }
    std::fill_n(changes_.data(), fit.size() + kLanes<double>, 0.0);
    const double* residual = fit.residual();
    products_.rows.push_back(screen_.start_refresh(0, changes_.data(), residual, fit.energy(),
                                                   products_.scratch.data()));
    if (needs_factors_) products_.masks.push_back(mask_factors_.start(weighted_.mask()));
    inactive_ = 0, stale_ = false, waiting_ = true;
    return kWaiting;
  }

  void take_product() {
    waiting_ = false;
    for (const Row& row : rows_) Scores::exclude(baseline_.scores, row.atom);
    std::fill(baseline_.scores + atoms_.count, baseline_.scores + atoms_.padded_count, kExcluded);
    if (!std::exchange(needs_factors_, false)) return;
    const float largest = mask_factors_.compute();
    screen_.set_factors(0, mask_factors_.data(), largest);
    screened_ = largest <= kLargestFactor;
    // The square of what a mask leaves of an atom can vanish in the atoms' precision.
    for (size_t j = 0; screened_ && j < atoms_.count; ++j)
      screened_ = mask_factors_.data()[j] != 0 || weighted_[j].weight == 0;
  }

  // The weighted correlation, less what rounding may have added to it.
  SPARSECODE_INLINE double value_of(int j, const double* residual, double tolerance) {
    const Weighted atom = weighted_[j];
    const double correlation = atom.weight * dot(atoms_[j], residual, atoms_.length);
    return (signed_ ? correlation : std::abs(correlation)) - tolerance * atom.length;
  }

  template <class Fit>
  __attribute__((noinline)) int best_listed(Fit& fit) {
    const Scores& listed = screen_[0];
    const double* residual = fit.residual();
    candidates_.clear();
    const auto compare = [&](int j) {
      candidates_.push_back({j, value_of(j, residual, fit.tolerance())});
    };
    const int top = listed.listed() ? listed.top_candidate() : kNoAtom;
    if (top != kNoAtom) compare(top);
    if (listed.listed() > 1) screen_.narrow(0, candidates_[0].value * unit_, kProductsToWaste);
    if (screen_.stale()) return ask_for_product(fit);
    for (int n = 0; n < listed.listed(); ++n) {
      if (listed[n] != top) compare(listed[n]);
    }
    for (size_t s = 0; inactive_ && s < rows_.size(); ++s) {
      if (!rows_[s].active) compare(rows_[s].atom);
    }
    return first_best();
  }

  template <class Fit>
  __attribute__((noinline)) int best_of_all(Fit& fit) {
    stale_ = true;
    const double* residual = fit.residual();
    candidates_.resize(atoms_.count);
    for (int j = 0; j < int(atoms_.count); ++j)
      candidates_[j] = {j, value_of(j, residual, fit.tolerance())};
    constexpr double kNever = std::numeric_limits<double>::quiet_NaN();
    for (int i = 0; i < fit.size(); ++i) candidates_[fit.support()[i]].value = kNever;
    if (baseline_.excluded >= 0) candidates_[baseline_.excluded].value = kNever;
    return first_best();
  }

  // The first atom among the candidates that is the best to within rounding.
  int first_best() const {
    double best = std::numeric_limits<double>::lowest();
    for (const ScoredAtom& each : candidates_) best = larger(each.value, best);
    best -= 4 * kAtomEpsilon * std::abs(best);
    unsigned first = unsigned(kNoAtom);
    for (const ScoredAtom& each : candidates_) {
      if (each.value >= best) first = std::min(first, unsigned(each.atom));
    }
    return int(first);
  }

  const Atoms<T>& atoms_;
  WeightedAtoms<T>& weighted_;
  ScreenProducts<T>& products_;
  const bool has_gram_, signed_, reweighted_;
  const int max_inactive_;  // With more, a product costs less than comparing them in every step.
  const double unit_;       // What the screen calls a weighted correlation of 1.
  const double relative_slack_;
  Screen<T, double, 1> screen_;
  Buffer<int16_t> shorts_;
  Baseline baseline_;
  MaskFactors<T> mask_factors_;
  std::vector<Row> rows_;   // The active ones are in the fit's order.
  Buffer<double> changes_;  // Of each row's coefficient since the product.
  std::vector<ScoredAtom> candidates_;
  double returning_ = 0;  // `at_product` of an atom that is about to get a new row.
  int inactive_ = 0;
  bool screened_ = false, stale_ = true, waiting_ = false, needs_factors_ = false;
};

}  // namespace sparsecode
