// The Lasso and the elastic net of one signal.
//
// At one level of the penalty, the worst violator enters until there is none. That is all that
// `alpha` needs. An error rule halves the level until the residual is below its target, and then
// searches between the last two levels.
//
// A count rule must see every atom enter, so it follows the path of solutions. The path is straight
// until an atom enters or leaves. Where one leaves is known, so the level goes there on trial. If
// an atom then violates, the level goes back to where that began, and the picker is asked again.
#pragma once

#include "algorithms/active_set_pursuit.h"

namespace sparsecode {

template <class T>
class Lasso : public ActiveSetPursuit<T> {
 public:
  explicit Lasso(Workspace<T>& workspace)
      : Base(workspace, workspace.atoms.normalized, workspace.batch.features.nonnegative) {}

  void start(size_t number) {
    const Atoms<T>& atoms = workspace_.atoms;
    const Batch& batch = workspace_.batch;
    stop_ = this->read(number);
    const int exponent = atoms.normalized ? 0 : atoms.top_exponent;
    const double alpha = batch.alpha[number], l2 = shifted(batch.l2[number], -2 * exponent);
    norm_ = std::sqrt(signal_.energy);
    has_alpha_ = alpha >= 0;
    above_ = 2 * norm_;  // No correlation reaches this.
    below_ = -1;
    goal_ = has_alpha_ ? std::min(shifted(alpha, -signal_.exponent - exponent), above_) : 0;
    const size_t most = batch.l2[number] > 0 ? atoms.count : atoms.signal_length;
    on_path_ = size_t(signal_.max_atoms) < std::min(most, atoms.count);
    path_start_ = above_, piece_ = above_, reach_ = 0;
    full_ = false, entering_ = kNoAtom, leaving_ = -1;

    if (stop_ == kSparsity) stop_ = kRunning;
    if (stop_ == kResidual && has_alpha_ && signal_.target == 0) stop_ = kOptimal;
    if (stop_ == kRunning && l2 > kLargestL2) stop_ = kExhausted;
    // Near zero, only a level that falls by steps finds the least Σ |x| among all the close fits.
    const bool at_once = !on_path_ && signal_.target == 0 && goal_ >= 1e-4 * norm_;
    set_.start(signal_, {at_once ? goal_ : above_, std::min(l2, kLargestL2), 0, 0});
    if (stop_ == kRunning && !at_once) lower_level();
  }

  void advance() {
    this->run([this](int j) {
      if (j != kNoAtom && set_.consider(j)) {
        if (!(on_path_ && go_back(j))) enter();
        return;
      }
      if (entering_ == kNoAtom) return level_solved();
      set_.consider(entering_);
      enter();
      // No other atom violated, so the level counts as solved. Only an ending needs to be sure.
      if (!full_ && signal_.target == 0 && set_.level() > goal_) lower_level();
    });
  }

  void write_codes(PartialCodes<T>& codes) {
    double target = signal_.target;
    if (stop_ == kOptimal && !has_alpha_) {  // The level is zero, and the fit may be exact.
      const double exact =
          8 * rounding() + set_.tolerance() * std::sqrt(workspace_.atoms.signal_length);
      target = std::max(target, std::min(exact, Precision<T>::kOptimalWithin * norm_));
      stop_ = has_no_room() && std::sqrt(set_.energy()) > target ? kSparsity : kResidual;
    }
    this->write(signal_.exponent, norm_, target, codes);
  }

 private:
  using Base = ActiveSetPursuit<T>;
  using Base::workspace_, Base::signal_, Base::set_, Base::stop_, Base::corrected_;
  static constexpr double kLargestL2 = 1e250, kAtomEpsilon = std::numeric_limits<T>::epsilon();
  static constexpr double kStep = 2;  // What the level is divided by.

  bool has_no_room() const { return set_.size() == signal_.max_atoms; }

  // What rounding the code can add to the length of the residual.
  double rounding() const { return (kAtomEpsilon + 4e-15) * set_.magnitude(); }

  // The residual is aimed so far inside the target that the rounded code meets it too.
  double margin() const { return std::min(rounding(), signal_.target / 4); }

  void enter() {
    full_ = !set_.enter() && has_no_room() && on_path_;
    entering_ = kNoAtom, leaving_ = -1, corrected_ = false;
    piece_ = std::max(piece_, std::exchange(path_start_, set_.level()) - set_.level());
  }

  // Goes back along the path, and returns whether there was a way to go. An atom that has room
  // keeps a violation within the tolerance. So it enters with a coefficient above zero, and atoms
  // that tie cannot push each other out for ever.
  bool go_back(int j) {
    if (set_.level() >= path_start_) return false;
    const double wanted = has_no_room() ? 0 : set_.threshold() / 2;
    const double slope = set_.slope();
    const double back =
        slope > 0 ? set_.level() + (set_.violation() - wanted) / slope : path_start_;
    if (set_.move_level(std::min(back, path_start_)) >= 0) path_start_ = set_.level();
    full_ = has_no_room();
    entering_ = full_ ? kNoAtom : j, leaving_ = -1, corrected_ = false;
    return true;
  }

  // No atom violates at this level.
  void level_solved() {
    const double target = signal_.target;
    if (below_ >= 0 || (target > 0 && set_.may_be_within(target))) {
      const double norm = std::sqrt(set_.energy());
      if (norm < target - 2 * margin()) {
        below_ = set_.level(), on_path_ = full_ = false;
        return search_level();
      }
      if (norm <= target - margin() / 2) return finish(kResidual);
    }
    if (full_) return finish(kSparsity);
    if (set_.level() <= goal_) return finish(kOptimal);
    above_ = set_.level();
    below_ >= 0 ? search_level() : lower_level();
  }

  void lower_level() {
    if (on_path_) {
      if (leaving_ >= 0) set_.drop(leaving_);
      piece_ = std::max(piece_, std::exchange(path_start_, set_.level()) - set_.level());
      // From too far ahead, the way back has many steps.
      reach_ = std::max(4 * std::exchange(piece_, 0), reach_ / 2);
      leaving_ = set_.move_level(std::max(path_start_ - reach_, goal_));
      corrected_ = false;
      return;
    }
    const double lower = above_ > set_.tolerance() ? above_ / kStep : 0;
    go_to(signal_.target > 0 && set_.size() ? larger(level_for_target(), lower) : lower);
  }

  // The present atoms' own level is the answer if they stay. Otherwise it is a good guess.
  void search_level() {
    const double guess = level_for_target();
    const bool is_between = guess > below_ && guess < above_;
    const bool is_narrow = above_ - below_ < 1e-3 * above_ + set_.tolerance();
    go_to(is_between || (is_narrow && guess > 0) ? guess : (above_ + below_) / 2);
  }

  double level_for_target() { return set_.level_for(signal_.target - margin()); }

  void go_to(double level) {
    for (int leaving; (leaving = set_.move_level(std::max(level, goal_))) >= 0;) set_.drop(leaving);
    corrected_ = false;
  }

  void finish(Stop reason) {
    leaving_ = -1, path_start_ = set_.level();
    if (this->confirmed()) stop_ = reason;
  }

  double norm_ = 0;  // ‖y‖
  double goal_ = 0;  // The level that `alpha` asks for, or zero.
  // The nearest levels that left a residual above the target and below it; −1 if there is none yet.
  double above_ = 0, below_ = 0;
  bool has_alpha_ = false;

  bool on_path_ = false;
  double path_start_ = 0;         // The level at which the path's present straight piece began.
  double piece_ = 0, reach_ = 0;  // The length of the last piece, and of the next trial.
  // What happens on the path if no atom violates.
  bool full_ = false;       // The signal stops on its count.
  int entering_ = kNoAtom;  // This atom enters.
  int leaving_ = -1;        // The active atom in this place leaves.
};

}  // namespace sparsecode
