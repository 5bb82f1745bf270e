// The least-squares fits of several signals at once, with one signal in each vector lane.
//
// For few atoms, a fit is a chain of short sums that leave most of a vector idle. Here each of
// those steps serves all lanes, and no lane's numbers depend on another's. The arithmetic is in
// float64 even for float32 atoms, so it seldom runs out of digits. When it does, `safe` reports
// that, and the signal goes to `Fit`, which has the remedies.
#pragma once

#include "fit/signal_io.h"

namespace sparsecode {

constexpr int kFitLanes = kLanes<double>;

// Records lane n's pick. A pick of −1 means that there is none, and the lane is no longer active.
SPARSECODE_INLINE void take_pick(int pick, int n, int* atoms, unsigned& active) {
  atoms[n] = std::max(pick, 0);
  active &= ~(unsigned(pick < 0) << n);
}

// One lane's signal, picked atoms and scratch.
template <class T>
struct Lane {
  Lane(const Atoms<T>& atoms, int capacity, bool masked)
      : support(Buffer<int32_t>::zeros(capacity)),
        picked(capacity + kOverlapBlock + 1),
        numbers(Buffer<double>::zeros(2 * room(capacity) + (3 + masked) * atoms.length)),
        x(numbers.data()),
        overlaps(x + room(capacity)),
        residual(overlaps + room(capacity)),
        candidate(residual + atoms.length),
        mask(masked ? candidate + 2 * atoms.length : nullptr) {
    signal.values = candidate + atoms.length;
  }

  static size_t room(int capacity) { return padded<double>(capacity + kOverlapBlock + 1); }

  Signal<double> signal{};
  Buffer<int32_t> support;
  Buffer<const T*> picked;
  Buffer<double> numbers;
  double *const x, *const overlaps, *const residual, *const candidate, *const mask;
  int size = 0;  // This and `x` change only in `LaneFit::copy_out`.
};

template <class T>
class LaneFit {
 public:
  LaneFit(const Atoms<T>& atoms, const GramOf<T>* gram, int capacity, bool masked)
      : atoms_(atoms), gram_(gram), steps_(capacity + 1), in_order_(gram ? 0 : capacity) {
    for (int i = 0; !gram && i < capacity; ++i) in_order_[i] = i;
    lanes_.reserve(kFitLanes);
    for (int n = 0; n < kFitLanes; ++n) lanes_.emplace_back(atoms, capacity, masked);
  }

  Lane<T>& operator[](int n) { return lanes_[n]; }
  int size() const { return size_; }
  Doubles coefficient(int i) const { return steps_[i].x; }

  SPARSECODE_INLINE Lane<T>& copy_out(int n) {
    Lane<T>& lane = lanes_[n];
    for (int i = 0; i < size_; ++i) lane.x[i] = steps_[i].x[n];
    lane.size = size_;
    return lane;
  }

  // The lanes' signals must have been read.
  SPARSECODE_INLINE void start() {
    for (int n = 0; n < kFitLanes; ++n) lanes_[n].size = 0;
    energy = from_lanes([&](int n) { return lanes_[n].signal.energy; });
    size_ = 0;
    scale = energy;
    energy_error = 32 * kFitEpsilon * energy;
    condition = splat(1.0);
  }

  // ⟨r, atom j⟩ for one lane. Also gives the atom's squared length under the lane's mask.
  double correlation_of(int n, int j, double& length) {
    Lane<T>& lane = lanes_[n];
    const double* row = overlaps_row(lane, j);
    double sum = dot(atoms_[j], lane.signal.values, atoms_.length);
    for (int i = 0; i < size_; ++i) sum -= row[gram_ ? lane.support[i] : i] * steps_[i].x[n];
    length = row[gram_ ? j : size_];
    return sum;
  }

  // Sets `correlation` and `pivot` for one more atom in each active lane, and changes no fit. The
  // other lanes compute with any valid atom, and their numbers mean nothing.
  SPARSECODE_INLINE void propose(const int* atoms, unsigned active) {
    Step* steps = steps_.data();
    const int size = size_;
    const double* rows[kFitLanes];
    const int32_t* places[kFitLanes];
    for (int n = 0; n < kFitLanes; ++n) {
      Lane<T>& lane = lanes_[n];
      rows[n] = gram_ || active >> n & 1 ? overlaps_row(lane, atoms[n]) : lane.overlaps;
      places[n] = gram_ ? lane.support.data() : in_order_.data();
    }
    for (int i = 0; i < size; ++i)
      steps[i].overlap = from_lanes([&](int n) { return rows[n][places[n][i]]; });
    const Doubles length = from_lanes([&](int n) { return rows[n][gram_ ? atoms[n] : size]; });
    Doubles sum = products_with_signals(atoms);
    for (int i = 0; i < size; ++i) sum = mul_add(-steps[i].overlap, steps[i].x, sum);
    correlation = sum;
    pivot = length - solve();
    row_energy = splat(1.0);
    for (int i = 0; i < size; ++i) row_energy = mul_add(steps[i].row, steps[i].row, row_energy);
  }

  // The lanes in which the proposed atom is safe to add without a guard.
  SPARSECODE_INLINE unsigned safe() const {
    const Doubles noise =
        4 * kAtomEpsilon * kAtomEpsilon * energy + kMinCorrelation * kMinCorrelation * scale;
    return lanes_at_least(correlation * correlation, noise) &
           lanes_at_least(pivot, kMinPivot * row_energy);
  }

  // Adds the proposed atoms to the active lanes.
  SPARSECODE_INLINE void add(const int* atoms, unsigned active) {
    const int size = size_++;
    Step* steps = steps_.data();
    const Doubles inverse = 1 / pivot;
    step = correlation * inverse;
    factor_.reserve(start_of(size + 1));
    Doubles* row = factor_.data() + start_of(size);
    for (int i = 0; i < size; ++i) {
      row[i] = -steps[i].row;
      steps[i].x = mul_add(step, row[i], steps[i].x);
    }
    steps[size].x = step;
    steps[size].inverse_pivot = inverse;
    const Doubles moved = step * step * row_energy;
    scale += moved;
    energy -= correlation * step;
    energy_error += 32 * kFitEpsilon * (moved + magnitude(step) * square_root(scale));
    condition = larger(condition, row_energy * inverse);
#pragma GCC unroll 8
    for (int n = 0; n < kFitLanes; ++n) {
      if (!(active >> n & 1)) continue;
      Lane<T>& lane = lanes_[n];
      lane.support[size] = atoms[n];
      lane.picked[size] = atoms_[atoms[n]];
    }
  }

  // The last atom's new direction is that atom plus Σ last_row()[i] × picked[i].
  const Doubles* last_row() const { return factor_.data() + start_of(size_ - 1); }

  // Writes the lane's `residual` for these coefficients, and returns its energy.
  __attribute__((noinline)) double find_residual(int n, const double* x) {
    Lane<T>& lane = lanes_[n];
    double* residual = lane.residual;
    const double all = subtract_rows(lane.signal.values, lane.picked.data(), x, lane.size,
                                     atoms_.length, residual);
    if (!lane.mask && !atoms_.compact) return all;
    std::fill(residual + atoms_.signal_length, residual + atoms_.length, 0.0);
    if (lane.mask) apply_mask(lane, residual, residual);
    return dot(residual, residual, atoms_.length);
  }

  // Corrects these lanes' coefficients from their residuals. Returns the energy that this gains.
  __attribute__((noinline)) Doubles refine(unsigned lanes) {
    for (int i = 0; i < size_; ++i) steps_[i].overlap = Doubles{};
    for (int n = 0; n < kFitLanes; ++n) {
      if (!(lanes >> n & 1)) continue;
      Lane<T>& lane = lanes_[n];
      std::fill_n(&lane.picked[size_], kOverlapBlock, lane.picked[0]);
      overlaps_of(lane.residual, lane.picked.data(), size_, atoms_.length, lane.overlaps);
      for (int i = 0; i < size_; ++i) steps_[i].overlap[n] = lane.overlaps[i];
    }
    const Doubles gain = solve();
    for (int n = 0; n < kFitLanes; ++n) {
      for (int i = 0; lanes >> n & 1 && i < size_; ++i)
        lanes_[n].x[i] = steps_[i].x[n] += steps_[i].row[n];
    }
    return gain;
  }

  static constexpr double kFitEpsilon = std::numeric_limits<double>::epsilon();
  static constexpr double kAtomEpsilon = std::numeric_limits<T>::epsilon();

  Doubles energy{}, energy_error{};  // ‖r‖² by subtraction, give or take the error.
  Doubles scale{};      // The squares that rounding errors grow with: the signal's and the steps'.
  Doubles condition{};  // The longest row of the inverse Cholesky factor, squared.
  // Of the proposed atom: its new direction has the squared length `pivot`, and the fit goes `step`
  // along that.
  Doubles correlation{}, pivot{}, row_energy{}, step{};

 private:
  static constexpr double kMinCorrelation = 4096 * kFitEpsilon;
  // Below this a pivot has lost half its digits. For float32 atoms it is a little above the pivot
  // at which `Fit` counts an atom as dependent.
  static constexpr double kMinPivot = sizeof(T) == 4 ? 1e-9 : 1e-8;

  // One entry for each picked atom.
  struct Step {
    Doubles overlap, row, x, inverse_pivot;
  };

  // The factor is U of inverse_factor.h, row after row and without its diagonal.
  static size_t start_of(size_t row) { return row * (row - 1) / 2; }

  SPARSECODE_INLINE Doubles products_with_signals(const int* atoms) const {
    Doubles even[kFitLanes] = {}, odd[kFitLanes] = {};
    const T* a[kFitLanes];
    const double* y[kFitLanes];
    for (int n = 0; n < kFitLanes; ++n) a[n] = atoms_[atoms[n]], y[n] = lanes_[n].signal.values;
    for (size_t i = 0, end = round_up(atoms_.signal_length, 2 * kFitLanes); i < end;
         i += 2 * kFitLanes) {
#pragma GCC unroll 8
      for (int n = 0; n < kFitLanes; ++n) {
        even[n] = mul_add(load_as<double>(a[n] + i), load(y[n] + i), even[n]);
        odd[n] = mul_add(load_as<double>(a[n] + i + kFitLanes), load(y[n] + i + kFitLanes), odd[n]);
      }
    }
    return from_lanes([&](int n) { return sum_of<double>(even[n] + odd[n]); });
  }

  // row = G⁻¹ overlap. Returns overlapᵀ G⁻¹ overlap.
  SPARSECODE_INLINE Doubles solve() {
    Step* steps = steps_.data();
    const Doubles* row = factor_.data();
    Doubles explained{};
    for (int i = 0, size = size_; i < size; row += i++) {
      Doubles even = steps[i].overlap, odd{};
      int c = 0;
      for (; c + 1 < i; c += 2) {
        even = mul_add(row[c], steps[c].overlap, even);
        odd = mul_add(row[c + 1], steps[c + 1].overlap, odd);
      }
      if (c < i) even = mul_add(row[c], steps[c].overlap, even);
      const Doubles along = even + odd, weight = along * steps[i].inverse_pivot;
      explained = mul_add(along, weight, explained);
      for (c = 0; c < i; ++c) steps[c].row = mul_add(weight, row[c], steps[c].row);
      steps[i].row = weight;
    }
    return explained;
  }

  // Atom j's row of the Gram matrix. Without one, its overlaps with the picked atoms and itself.
  SPARSECODE_INLINE const double* overlaps_row(Lane<T>& lane, int j) {
    return gram_ ? gram_->wide_row(j) : compute_overlaps(lane, j);
  }

  __attribute__((noinline)) const double* compute_overlaps(Lane<T>& lane, int j) {
    if (lane.mask) {
      apply_mask(lane, atoms_[j], lane.candidate);
    } else {
      atoms_.copy_padded(j, lane.candidate);
    }
    std::fill_n(&lane.picked[size_], kOverlapBlock + 1, atoms_[j]);
    overlaps_of(lane.candidate, lane.picked.data(), size_ + 1, atoms_.length, lane.overlaps);
    return lane.overlaps;
  }

  template <class From>
  void apply_mask(const Lane<T>& lane, const From* from, double* to) const {
    for (size_t i = 0; i < atoms_.length; i += kFitLanes)
      store(to + i, load_as<double>(from + i) * load(lane.mask + i));
  }

  const Atoms<T>& atoms_;
  const GramOf<T>* const gram_;
  std::vector<Lane<T>> lanes_;
  Buffer<Step> steps_;
  Buffer<Doubles> factor_;
  Buffer<int32_t> in_order_;  // 0, 1, 2, ...
  int size_ = 0;
};

}  // namespace sparsecode
