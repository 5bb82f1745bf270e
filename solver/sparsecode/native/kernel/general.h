// Every pursuit but plain OMP: a `Picker` chooses, a `Refit` fits. All correlations are kept in the
// working precision and carried forward a direction at a time, as in v0.
#pragma once

#include "picker.h"
#include "refit.h"

namespace sparsecode {

// The pursuit of one group of signals, which is most often a single one.
template <class T>
class GeneralPursuit {
 public:
  using Rows = std::vector<ExactRow<T>>;

  GeneralPursuit(const Atoms<T>& atoms, const GramOf<T>* gram, const Batch& batch, int capacity)
      : atoms_(atoms),
        gram_(gram),
        batch_(batch),
        width_(batch.variant.width),
        picker_(atoms, batch.variant),
        group_(atoms, gram, batch, capacity * width_),
        gram_rows_(capacity * width_),
        zeros_(Buffer<T>::zeros(std::max(atoms.length, atoms.padded_count))) {
    for (int w = 0; w < width_; ++w) {
      moves_[w].direction = Buffer<T>(atoms.length);
      moves_[w].overlaps = Buffer<T>(atoms.padded_count);
    }
  }

  // Adds the products that it needs to `rows`, and a mask's to `masks`.
  void start(size_t first, size_t end, Rows& rows, Rows& masks) {
    stop_ = group_.start(first, end) ? kRunning : kNotFinite;
    most_ = std::numeric_limits<int>::max();
    for (auto& member : group_) most_ = std::min(most_, member.signal.most_atoms);
    // Atoms can leave a non-negative pursuit, and rounding could make them return for ever.
    picks_left_ = 20 * (int64_t(most_) + 5);
    moved_ = 0;
    started_ = false;
    feasible_.clear();
    if (running()) apply_rules();
    if (!running()) return;
    ask_for_correlations(rows);
    if (group_.mask()) masks.push_back({group_.mask(), picker_.energies()});
  }

  // Takes steps until it stops, or needs the products that it adds to `rows`.
  void advance(Rows& rows, const Team& team) {
    if (!std::exchange(started_, true)) picker_.start(group_.mask());
    for (const size_t before = rows.size();
         running() && rows.size() == before && !team.stopped();) {
      score();
      step(rows);
    }
  }

  bool running() const { return stop_ == kRunning; }

  void deliver(Piece<T>& piece) {
    const auto exponent_of = [this](int i) { return group_.exponent(i); };
    for (auto& member : group_) {
      const bool met = stop_ != kNotFinite && member.signal.is_met(member.fit);
      member.signal.deliver(batch_, member.fit, met ? kResidual : stop_, exponent_of, piece);
    }
  }

 private:
  // The span's growth by one atom.
  struct Move {
    Buffer<T> direction, overlaps;  // Minus the new direction, and that against all atoms.
    T pivot = 0;
    std::vector<T> steps;  // How far each signal went along it.
  };

  void step(Rows& rows) {
    T resolution = 0;
    for (auto& member : group_) {
      resolution = std::max(resolution, member.fit.resolution() * member.share);
    }
    for (int j, tries = 0; picks_left_ > 0 && (j = picker_.best(resolution)) >= 0; ++tries) {
      if (try_atom(j)) return after_adding(rows);
      if (!fresh_) break;
      picker_.pass_over(j, j + 1, [](size_t) { return true; });
      if (tries == 0) pass_over_rounding();
    }
    // Only correlations straight from the real residual can show that no atom is left.
    const bool exhausted = fresh_;
    refine();
    if (exhausted && running()) stop_ = in_doubt() ? Signal<T>::kNoAtomFound : kExhausted;
    if (running()) ask_for_correlations(rows);
  }

  bool try_atom(int j) {
    Fit<T>& fit = group_.lead();
    const int size = fit.size();
    const bool imaginary = width_ == 2 && group_.correlate(j + 1);
    if (!(group_.correlate(j) || imaginary) || !group_.add(j)) return false;
    note_move(moves_[0]);
    if (width_ == 2) {
      group_.correlate(j + 1);
      if (!group_.add(j + 1)) {
        group_.start_over({fit.support(), fit.support() + size});
        return false;
      }
      note_move(moves_[1]);
    }
    return true;
  }

  void note_move(Move& move) {
    const Fit<T>& fit = group_.lead();
    const int size = fit.size();
    move.pivot = fit.last_pivot();
    move.steps.clear();
    for (auto& member : group_) move.steps.push_back(member.fit.coefficients()[size - 1]);
    if (size == most_ * width_) return;
    if (!gram_) {
      fit.subtract_direction(zeros_.data(), move.direction.data());
      return;
    }
    for (int i = 0; i < size; ++i) gram_rows_[i] = gram_->row(fit.support()[i]);
    subtract_rows(zeros_.data(), gram_rows_.data(), fit.last_row(), size, atoms_.padded_count,
                  move.overlaps.data());
  }

  void after_adding(Rows& rows) {
    --picks_left_;
    fresh_ = false;
    const bool dropped = batch_.variant.nonnegative && group_.drop_negatives(feasible_);
    bool worn = false, may_be_met = true;
    for (auto& member : group_) {
      worn |= member.fit.worn();
      may_be_met &= member.signal.may_be_met(member.fit);
    }
    const bool look = worn || may_be_met || full();
    if (look) {
      for (auto& member : group_) member.signal.settle(member.fit, full());
      apply_rules();
    }
    if (!running()) return;
    moved_ = dropped || (look && !batch_.variant.ols) ? 0 : width_;
    for (int w = 0; !gram_ && w < moved_; ++w) {
      rows.push_back({moves_[w].direction.data(), moves_[w].overlaps.data()});
    }
    if (look || dropped) ask_for_correlations(rows);
  }

  void score() {
    const Fit<T>& fit = group_.lead();
    // Atoms may have left, and those can be picked again.
    if (fresh_ && batch_.variant.nonnegative) picker_.start(group_.mask());
    for (int i = 0; i < fit.size(); ++i) picker_.bar(fit.support()[i]);
    for (int w = 0; w < std::max(moved_, 1); ++w) {
      voices_.clear();
      for (auto& member : group_) {
        const T step = moved_ && !fresh_ ? moves_[w].steps[voices_.size()] : 0;
        voices_.push_back({member.correlations.data(), member.share, step});
      }
      const Growth<T> none{zeros_.data(), 1}, grown{moves_[w].overlaps.data(), moves_[w].pivot};
      picker_.score(moved_ ? grown : none, voices_);
    }
    moved_ = 0;
  }

  void ask_for_correlations(Rows& rows) {
    for (auto& member : group_) {
      T energy;
      rows.push_back({member.fit.peek(energy), member.correlations.data()});
    }
    fresh_ = true;
  }

  // Whether more digits could show an atom to be of use. A clearly negative one never is.
  bool in_doubt() {
    if (!batch_.variant.nonnegative) return true;
    const Member<T>& member = *group_.begin();
    for (size_t j = 0; j < atoms_.count; ++j) {
      const T correlation = member.correlations[j] / std::sqrt(picker_.energies()[j]);
      if (!picker_.barred(j) && (correlation > 0 || !member.fit.significant(correlation)))
        return true;
    }
    return false;
  }

  void pass_over_rounding() {
    picker_.pass_over(0, atoms_.count, [&](size_t j) {
      const T scale = 1 / std::sqrt(picker_.energies()[j]);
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

  // On measured residuals. A group stops when all its signals would.
  void apply_rules() {
    // Refining can tip a tiny coefficient over.
    while (batch_.variant.nonnegative && group_.drop_negatives(feasible_)) group_.lead().refine();
    const auto met = [](const Member<T>& member) { return member.signal.is_met(member.fit); };
    stop_ = std::all_of(group_.begin(), group_.end(), met) ? kResidual
            : full()                                       ? kSparsity
                                                           : kRunning;
  }

  bool full() { return group_.lead().size() == most_ * width_; }

  const Atoms<T>& atoms_;
  const GramOf<T>* const gram_;
  const Batch& batch_;
  const int width_;
  Picker<T> picker_;
  Refit<T> group_;
  Buffer<const T*> gram_rows_;
  Buffer<T> zeros_;
  Move moves_[2];
  std::vector<Voice<T>> voices_;
  std::vector<T> feasible_;
  int most_ = 0, moved_ = 0;
  int64_t picks_left_ = 0;
  bool started_ = false, fresh_ = false;
  Stop stop_ = kRunning;
};

}  // namespace sparsecode
