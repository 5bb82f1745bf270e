// The Lasso and the simplex on a few independent atoms, such as stains or endmembers.
//
// It starts with all atoms. In each round it solves for the active ones, and then all that break
// the optimality conditions enter or leave at once. A signal that it cannot solve goes to the
// general method, and so does one with `l2` or another rule than `alpha`.
#pragma once

#include <memory>

#include "fit/precision.h"
#include "fit/signal_io.h"
#include "fit/subset_solver.h"

namespace sparsecode {

constexpr size_t kMaxPivotedAtoms = 12;

template <class T, int Width>
class BlockPivoting {
 public:
  static constexpr size_t kTile = 16;

  BlockPivoting(const Atoms<T>& atoms, const Batch& batch)
      : atoms_(atoms),
        batch_(batch),
        simplex_(batch.algorithm == Algorithm::kSimplex),
        nonnegative_(simplex_ || batch.features.nonnegative),
        precision_(atoms),
        weighted_(atoms, batch, atoms.normalized && !simplex_),
        solver_(weighted_, simplex_),
        values_((kTile + 1) * atoms.length) {
    for (size_t t = 0; t < kTile; ++t) items_[t].signal.values = &values_[(t + 1) * atoms.length];
    for (size_t j = 0; j < atoms.count; ++j) {
      rows_[j] = atoms[j];
      spread_ = std::max(spread_, std::abs(atoms.exponents[j] - atoms.top_exponent));
    }
  }

  bool applies() const { return solver_.well_conditioned(); }

  // Solves `count` signals, up to `kTile`. For one that it cannot, it calls `fall_back(number)`.
  // Each phase is a chain of results that wait for one another, so it is done for all signals in
  // turn.
  template <class FallBack>
  void solve(size_t first, size_t count, PartialCodes<T>& codes, FallBack fall_back) {
    Item *const begin = items_, *const end = begin + count;
    for (Item* item = begin; item < end; ++item)
      item->solvable = item->signal.read(atoms_, batch_, first++) == kRunning;
    for (Item* item = begin; item < end; ++item) item->solvable = item->solvable && start(*item);
    for (Item* item = begin; item < end; ++item) item->solvable = item->solvable && pivot(*item);
    for (Item* item = begin; item < end; ++item)
      item->solvable ? append_codes(*item, codes) : fall_back(item->signal.number);
    for (Item* item = begin; item < end; ++item) {
      if (item->solvable) write_summary(*item);
    }
  }

 private:
  using Row = typename SubsetSolver<Width>::Row;
  static constexpr int L = kLanes<double>;
  // Within this many powers of two, no coefficient can overflow or lose digits.
  static constexpr int kLargestShift = sizeof(T) == 4 ? 50 : 300;
  // After so many rounds only one atom changes in each, which is slower but does not cycle.
  static constexpr int kBlockRounds = 8, kRounds = 40;

  struct Item {
    Row with_signal, x;
    Signal<double> signal;
    double norm, level;
    int exponent;  // x × 2^this are the weighted atoms' coefficients for the scaled signal.
    int count;     // Of the atoms in its code.
    bool solvable;
  };

  SPARSECODE_INLINE bool start(Item& item) const {
    const Signal<double>& signal = item.signal;
    const int shift = signal.exponent - atoms_.top_exponent;
    if (std::abs(shift) + spread_ > kLargestShift) return false;
    item.norm = std::sqrt(signal.energy);
    item.with_signal = solver_.correlations(signal.values);
    if (simplex_) {
      scale(item.with_signal.at, Width, shifted(1.0, shift));
      item.norm = shifted(item.norm, shift), item.exponent = -shift, item.level = 0;
      return true;
    }
    const double alpha = batch_.alpha[signal.number];
    const int exponent = signal.exponent + (atoms_.normalized ? 0 : atoms_.top_exponent);
    item.exponent = 0, item.level = std::min(shifted(alpha, -exponent), 2 * item.norm);
    return alpha >= 0 && batch_.l2[signal.number] == 0 && signal.target == 0 &&
           size_t(signal.max_atoms) == atoms_.count;
  }

  SPARSECODE_INLINE bool pivot(Item& item) {
    const Row& with_signal = item.with_signal;
    Row& x = item.x;
    const double norm = item.norm;
    double level = item.level;
    const unsigned excluded = item.signal.excluded < 0 ? 0 : 1u << item.signal.excluded;
    const unsigned allowed = ((1u << atoms_.count) - 1) & ~excluded;
    unsigned active = allowed;
    Row signs, wanted, left;
    for (int j = 0; j < Width; j += L) store(signs.at + j, sign_of(load(with_signal.at + j)));
    bool refines = false;
    for (int round = 0; round < kRounds; ++round) {
      const auto& solution = solver_[active];
      for (int j = 0; j < Width; j += L) {
        const Doubles correlation = load((refines ? left : with_signal).at + j);
        store(wanted.at + j, correlation - level * load(signs.at + j));
      }
      x = solver_.apply(solution, wanted, refines ? x : solution.start);
      if (simplex_) add_scaled(x.at, 1 - sum(x.at, Width), solution.start.at, Width);
      left = solver_.left_by(x, with_signal);
      if (simplex_) level = dot(solution.start.at, left.at, Width);

      Doubles sizes{};
      for (int j = 0; j < Width; j += L)
        sizes = mul_add(magnitude(load(x.at + j)), load(solver_.lengths.at + j), sizes);
      const double size = norm + sum_of<double>(sizes);
      const double tolerance =
          simplex_ ? precision_.tolerance(size, 0, 0) : precision_.tolerance(size, norm, level);
      unsigned needed = 0, inexact = 0, violating = 0;
      for (int j = 0; j < Width; j += L) {
        const Doubles threshold = tolerance * load(solver_.lengths.at + j);
        const Doubles sign = load(signs.at + j), correlation = load(left.at + j);
        // Without the atom, its violation would be its coefficient over the diagonal.
        needed |= lanes_at_least(2 * sign * load(x.at + j),
                                 threshold * magnitude(load(solution.diagonal.at + j)))
                  << j;
        inexact |= ~lanes_at_least(threshold, magnitude(sign * correlation - level)) % (1u << L)
                   << j;
        violating |= lanes_at_least(sign_of(correlation) * correlation - level, threshold) << j;
      }
      unsigned changing = (active & ~needed) | (allowed & ~active & violating);
      refines = !changing;
      if (!changing && !(active & inexact)) {
        if (!simplex_) return precision_.survives_rounding(size, norm);
        const double distance = solver_.mean_squared_distance(with_signal, norm);
        if (!(4 * tolerance <= Precision<T>::kSimplexWithin * distance)) return false;
        if (std::abs(sum(x.at, Width) - 1) < 2e-15) return true;
      }
      if (round >= kBlockRounds) changing &= -changing;
      for_lanes(changing & ~active, [&](int j) { signs.at[j] = sign_of(splat(left.at[j]))[0]; });
      active ^= changing;
    }
    return false;
  }

  Doubles sign_of(Doubles v) const {
    return nonnegative_ ? splat(1.0) : v < 0 ? splat(-1.0) : splat(1.0);
  }

  // Leaves in x the rounded coefficients of the atoms without their weights.
  SPARSECODE_INLINE void append_codes(Item& item, PartialCodes<T>& codes) const {
    CodeWriter<T> writer{codes};
    for (int j = 0; j < int(atoms_.count); ++j) {
      const double coefficient = shifted(item.x.at[j] * solver_.weights.at[j], item.exponent);
      const int exponent =
          std::min(atoms_.exponents[j], atoms_.top_exponent);  // A zero atom has 0.
      item.x.at[j] = writer.add(j, coefficient, item.signal.exponent - exponent);
    }
    item.count = writer.count;
  }

  SPARSECODE_INLINE void write_summary(const Item& item) {
    const double energy =
        weighted_.subtract(item.signal.values, rows_, item.x.at, int(atoms_.count), values_.data());
    item.signal.write_summary(batch_, item.count, energy, kOptimal);
  }

  const Atoms<T>& atoms_;
  const Batch& batch_;
  const bool simplex_, nonnegative_;
  const Precision<T> precision_;
  WeightedAtoms<T> weighted_;
  SubsetSolver<Width> solver_;
  Buffer<double> values_;  // A residual, and then the signals.
  Item items_[kTile];
  const T* rows_[Width];
  int spread_ = 0;  // Of the atoms' exponents.
};

// One thread's share of a batch. `new_general` makes the worker for the signals that are left.
template <class T, int Width, class NewGeneral>
class PivotingWorker {
 public:
  PivotingWorker(const Atoms<T>& atoms, const Batch& batch, NewGeneral new_general)
      : pivoting_(atoms, batch), new_general_(new_general) {}

  PartialCodes<T> solve(size_t first, size_t end) {
    if (!pivoting_.applies()) return general().solve(first, end);
    PartialCodes<T> codes{first, end, {}, {}, {}};
    const auto fall_back = [&](size_t number) {
      codes.append(general().solve(number, number + 1));
    };
    for (; first < end; first += pivoting_.kTile)
      pivoting_.solve(first, std::min(pivoting_.kTile, end - first), codes, fall_back);
    return codes;
  }

 private:
  using General = std::invoke_result_t<NewGeneral>;

  General& general() {
    if (!general_) general_.reset(new General(new_general_()));
    return *general_;
  }

  BlockPivoting<T, Width> pivoting_;
  NewGeneral new_general_;
  std::unique_ptr<General> general_;
};

}  // namespace sparsecode
