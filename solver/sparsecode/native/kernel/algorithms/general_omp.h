// OMP with any of its features: `ExactScores` picks an atom, and `GroupFit` fits. All correlations
// are kept in the working precision and carried forward a direction at a time, as in v0.
#pragma once

#include "fit/group_fit.h"
#include "screen/exact_scores.h"

namespace sparsecode {

// The pursuit of one group of signals, which is most often a single one.
template <class T>
class GeneralOmp {
 public:
  using Rows = std::vector<ExactRow<T>>;

  GeneralOmp(const Atoms<T>& atoms, const GramOf<T>* gram, const Batch& batch, int capacity)
      : atoms_(atoms),
        gram_(gram),
        batch_(batch),
        width_(batch.features.width),
        scores_(atoms, batch.features),
        group_(atoms, gram, batch, capacity * width_),
        gram_rows_(capacity * width_),
        zeros_(Buffer<T>::zeros(std::max(atoms.length, atoms.padded_count))) {
    for (int w = 0; w < width_; ++w) {
      directions_[w].direction = Buffer<T>(atoms.length);
      directions_[w].overlaps = Buffer<T>(atoms.padded_count);
    }
  }

  // Adds the products that it needs to `rows`, and a mask's to `masks`.
  void start(size_t first, size_t end, Rows& rows, Rows& masks) {
    stop_ = group_.start(first, end) ? kRunning : kNotFinite;
    max_atoms_ = std::numeric_limits<int>::max();
    for (auto& member : group_) max_atoms_ = std::min(max_atoms_, member.signal.max_atoms);
    // Atoms can leave a non-negative pursuit, and rounding could make them return for ever.
    picks_left_ = 20 * (int64_t(max_atoms_) + 5);
    new_directions_ = 0;
    started_ = false;
    feasible_.clear();
    if (running()) apply_rules();
    if (!running()) return;
    ask_for_correlations(rows);
    if (group_.mask()) masks.push_back({group_.mask(), scores_.energies()});
  }

  // Takes steps until it stops, or needs the products that it adds to `rows`.
  void advance(Rows& rows, const ThreadPool& pool) {
    if (!std::exchange(started_, true)) scores_.start(group_.mask());
    for (const size_t before = rows.size();
         running() && rows.size() == before && !pool.stopped();) {
      score();
      step(rows);
    }
  }

  bool running() const { return stop_ == kRunning; }

  void write_codes(PartialCodes<T>& codes) {
    const auto exponent_of = [this](int i) { return group_.exponent(i); };
    for (auto& member : group_) {
      const bool met = stop_ != kNotFinite && member.signal.is_met(member.fit);
      member.signal.write_codes(batch_, member.fit, met ? kResidual : stop_, exponent_of, codes);
    }
  }

 private:
  // What one atom added to the span.
  struct Direction {
    Buffer<T> direction, overlaps;  // Minus the new direction, and that against all atoms.
    T pivot = 0;
    std::vector<T> steps;  // How far each signal went along it.
  };

  void step(Rows& rows) {
    T resolution = 0;
    for (auto& member : group_) {
      resolution = std::max(resolution, member.fit.resolution() * member.scale);
    }
    for (int j, tries = 0; picks_left_ > 0 && (j = scores_.best(resolution)) >= 0; ++tries) {
      if (try_atom(j)) return after_adding(rows);
      if (!fresh_) break;
      scores_.skip(j, j + 1, [](size_t) { return true; });
      if (tries == 0) skip_insignificant();
    }
    // Only correlations straight from the real residual can show that no atom is left.
    const bool exhausted = fresh_;
    refine();
    if (exhausted && running())
      stop_ = more_digits_may_help() ? Signal<T>::kNoAtomFound : kExhausted;
    if (running()) ask_for_correlations(rows);
  }

  bool try_atom(int j) {
    Fit<T>& fit = group_.first_fit();
    const int size = fit.size();
    const bool imaginary = width_ == 2 && group_.correlate(j + 1);
    if (!(group_.correlate(j) || imaginary) || !group_.add(j)) return false;
    record_direction(directions_[0]);
    if (width_ == 2) {
      group_.correlate(j + 1);
      if (!group_.add(j + 1)) {
        group_.refit({fit.support(), fit.support() + size});
        return false;
      }
      record_direction(directions_[1]);
    }
    return true;
  }

  void record_direction(Direction& added) {
    const Fit<T>& fit = group_.first_fit();
    const int size = fit.size();
    added.pivot = fit.last_pivot();
    added.steps.clear();
    for (auto& member : group_) added.steps.push_back(member.fit.coefficients()[size - 1]);
    if (size == max_atoms_ * width_) return;
    if (!gram_) {
      fit.subtract_direction(zeros_.data(), added.direction.data());
      return;
    }
    for (int i = 0; i < size; ++i) gram_rows_[i] = gram_->row(fit.support()[i]);
    subtract_rows(zeros_.data(), gram_rows_.data(), fit.last_row(), size, atoms_.padded_count,
                  added.overlaps.data());
  }

  void after_adding(Rows& rows) {
    --picks_left_;
    fresh_ = false;
    const bool dropped = batch_.features.nonnegative && group_.drop_negatives(feasible_);
    bool needs_recompute = false, may_be_met = true;
    for (auto& member : group_) {
      needs_recompute |= member.fit.needs_recompute();
      may_be_met &= member.signal.may_be_met(member.fit);
    }
    const bool recompute = needs_recompute || may_be_met || full();
    if (recompute) {
      for (auto& member : group_) member.signal.recompute_residual(member.fit, full());
      apply_rules();
    }
    if (!running()) return;
    new_directions_ = dropped || (recompute && !batch_.features.ols) ? 0 : width_;
    for (int w = 0; !gram_ && w < new_directions_; ++w) {
      rows.push_back({directions_[w].direction.data(), directions_[w].overlaps.data()});
    }
    if (recompute || dropped) ask_for_correlations(rows);
  }

  void score() {
    const Fit<T>& fit = group_.first_fit();
    // Atoms may have left, and those can be picked again.
    if (fresh_ && batch_.features.nonnegative) scores_.start(group_.mask());
    for (int i = 0; i < fit.size(); ++i) scores_.exclude(fit.support()[i]);
    for (auto& member : group_) {
      for (int w = 0; member.signal.excluded >= 0 && w < width_; ++w)
        scores_.exclude(member.signal.excluded * width_ + w);
    }
    for (int w = 0; w < std::max(new_directions_, 1); ++w) {
      signals_.clear();
      for (auto& member : group_) {
        const T step = new_directions_ && !fresh_ ? directions_[w].steps[signals_.size()] : 0;
        signals_.push_back({member.correlations.data(), member.scale, step});
      }
      const NewDirection<T> none{zeros_.data(), 1},
          grown{directions_[w].overlaps.data(), directions_[w].pivot};
      scores_.score(new_directions_ ? grown : none, signals_);
    }
    new_directions_ = 0;
  }

  void ask_for_correlations(Rows& rows) {
    for (auto& member : group_) {
      T energy;
      rows.push_back({member.fit.residual(energy), member.correlations.data()});
    }
    fresh_ = true;
  }

  // Whether more digits could show an atom to be of use. A clearly negative one never is.
  bool more_digits_may_help() {
    if (!batch_.features.nonnegative) return true;
    const Member<T>& member = *group_.begin();
    for (size_t j = 0; j < atoms_.count; ++j) {
      const T correlation = member.correlations[j] / std::sqrt(scores_.energies()[j]);
      if (!scores_.excluded(j) && (correlation > 0 || !member.fit.significant(correlation)))
        return true;
    }
    return false;
  }

  void skip_insignificant() {
    scores_.skip(0, atoms_.count, [&](size_t j) {
      const T scale = 1 / std::sqrt(scores_.energies()[j]);
      return std::none_of(group_.begin(), group_.end(), [&](const Member<T>& member) {
        return member.fit.significant(member.correlations[j] * scale) ||
               member.fit.significant(member.correlations[j + width_ - 1] * scale);
      });
    });
  }

  void refine() {
    for (auto& member : group_) member.fit.refine();
    apply_rules();
  }

  // The residuals must have been recomputed. A group stops when all its signals would.
  void apply_rules() {
    // Refining can make a tiny coefficient negative.
    while (batch_.features.nonnegative && group_.drop_negatives(feasible_))
      group_.first_fit().refine();
    const auto met = [](const Member<T>& member) { return member.signal.is_met(member.fit); };
    stop_ = std::all_of(group_.begin(), group_.end(), met) ? kResidual
            : full()                                       ? kSparsity
                                                           : kRunning;
  }

  bool full() { return group_.first_fit().size() == max_atoms_ * width_; }

  const Atoms<T>& atoms_;
  const GramOf<T>* const gram_;
  const Batch& batch_;
  const int width_;
  ExactScores<T> scores_;
  GroupFit<T> group_;
  Buffer<const T*> gram_rows_;
  Buffer<T> zeros_;
  Direction directions_[2];
  std::vector<SignalScores<T>> signals_;
  std::vector<T> feasible_;
  int max_atoms_ = 0, new_directions_ = 0;
  int64_t picks_left_ = 0;
  bool started_ = false, fresh_ = false;
  Stop stop_ = kRunning;
};

}  // namespace sparsecode
