// What the Lasso and the simplex share: the picker names an atom, and the algorithm decides.
#pragma once

#include "algorithms/tile_worker.h"
#include "fit/active_set.h"

namespace sparsecode {

template <class T>
class ActiveSetPursuit {
 public:
  static size_t most_bytes(size_t capacity) {
    return sizeof(double) * (capacity + 8) * (capacity + 8);
  }

 protected:
  ActiveSetPursuit(Workspace<T>& workspace, bool normalized, bool nonnegative)
      : workspace_(workspace),
        values_(workspace.atoms.length),
        weighted_(workspace.atoms, workspace.batch, normalized),
        set_(weighted_, workspace.gram, workspace.capacity, nonnegative),
        picker_(weighted_, workspace.gram, workspace.capacity, nonnegative, workspace.products,
                workspace.lengths) {
    signal_.values = values_.data();
  }

  // Returns what `Signal::read` does.
  Stop read(size_t number) {
    const Stop stop = signal_.read(workspace_.atoms, workspace_.batch, number);
    weighted_.start(number);
    picker_.start(signal_.excluded);
    steps_left_ = kStepsForAnAtom * (int64_t(signal_.max_atoms) + 10) + 10 * workspace_.atoms.count;
    corrected_ = false;
    return stop;
  }

  // Calls `decide` with each pick, until the signal stops or waits for a product.
  template <class Decide>
  SPARSECODE_INLINE void run(Decide decide) {
    while (stop_ == kRunning && !workspace_.pool.stopped()) {
      const int j = picker_.pick(set_, set_.level());
      if (j == kWaiting) return;
      decide(j);
      if (stop_ == kRunning && --steps_left_ == 0) stop_ = kExhausted;
      if (stop_ == kRunning) picker_.follow(set_);
    }
  }

  // Whether the real residual confirms the coefficients. If not, they are corrected, and the picker
  // must be asked again.
  bool confirmed() { return std::exchange(corrected_, true) || !set_.correct(); }

  // Checks the stop reason against the rounded code. `kOptimal` must hold to within a small share
  // of `size`, and `kResidual` must leave at most `target`. Otherwise it becomes `kExhausted`.
  void write(int exponent, double size, double target, PartialCodes<T>& codes) {
    CodeWriter<T> writer{codes};
    const double error = set_.write_codes(exponent, writer) + set_.uncertainty();
    if (stop_ == kOptimal && !(error <= Precision<T>::kOptimalWithin * size)) stop_ = kExhausted;
    if (stop_ == kResidual && !(std::sqrt(set_.energy()) <= target)) stop_ = kExhausted;
    signal_.write_summary(workspace_.batch, writer.count, set_.energy(),
                          writer.overflowed ? kOverflow : stop_);
  }

  // Far more than any signal has needed. It keeps rounding from making a loop of the steps.
  static constexpr int kStepsForAnAtom = 100;

  Workspace<T>& workspace_;
  Buffer<double> values_;
  Signal<double> signal_;
  WeightedAtoms<T> weighted_;
  ActiveSet<T> set_;
  Picker<T> picker_;
  Stop stop_ = kRunning;
  int64_t steps_left_ = 0;
  bool corrected_ = false;
};

}  // namespace sparsecode
