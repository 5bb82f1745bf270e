// The least-squares fit of one signal to its picked atoms, in the working precision.
//
// Every number in an answer comes from here, and from this signal alone. That is why the answer's
// bits do not depend on the batch, the threads, or whether there is a Gram matrix.
//
// The residual is not updated in each step. It is `reference − Σ x_change[i] × picked[i]`. The
// reference is the signal at first, and after each `recompute` it is the real residual at that
// time.
#pragma once

#include <vector>

#include "dictionary/gram.h"
#include "fit/inverse_factor.h"

namespace sparsecode {

template <class T>
class Fit {
 public:
  // `gram` may be null. No signal may take more than `capacity` atoms.
  Fit(const Atoms<T>& atoms, const GramOf<T>* gram, int capacity, const Batch& batch)
      : atoms_(atoms),
        gram_(gram),
        support_(capacity),
        picked_(capacity + kOverlapBlock),
        numbers_(Buffer<T>::zeros(4 * room_for(capacity) + 2 * atoms.length)),
        x_(numbers_.data()),
        x_change_(x_ + room_for(capacity)),
        overlaps_(x_change_ + room_for(capacity)),
        row_(overlaps_ + room_for(capacity)),
        residual_(row_ + room_for(capacity)),
        scratch_(residual_ + atoms.length),
        copies_(atoms.compact ? (capacity + 1) * atoms.length : 0),
        per_coordinate_(1 / std::sqrt(T(atoms.signal_length))),
        dot_error_(rounding_depth<T>(atoms.length) * kEpsilon / 2),
        dependent_(std::max(kDependent, T(batch.min_distance * batch.min_distance))),
        keeps_path_(batch.path) {}

  void start(const T* signal, T energy) {
    for (int i = 0; i < size_; i += L) store(x_ + i, Vec<T>{}), store(x_change_ + i, Vec<T>{});
    size_ = 0;
    factor_.clear();
    path_.clear();
    reference_ = signal_ = signal;
    energy_ = signal_energy_ = reference_scale_ = total_scale_ = energy;
    condition_ = 1;
    lost_digits_ = false;
  }

  // Atom j, padded with zeros. It stays valid for as long as it is picked.
  SPARSECODE_INLINE const T* atom(int j) {
    return atoms_.compact ? atoms_.copy_padded(j, &copies_[size_ * atoms_.length]) : atoms_[j];
  }

  int size() const { return size_; }
  const int32_t* support() const { return support_.data(); }
  const T* coefficients() const { return x_; }

  // The coefficients as they were with this many atoms, if the path is kept.
  const T* earlier(size_t size) const { return &path_[size * (size - 1) / 2]; }

  // The last atom's new direction is Σ row[i] × picked[i], and the pivot is its squared length.
  const T* last_row() const { return row_; }
  T last_pivot() const { return pivot_; }
  void subtract_direction(const T* from, T* out) const { subtract(from, row_, out); }

  // ‖r‖²: as recomputed, or since then by subtraction, give or take `energy_error`.
  T energy() const { return energy_; }
  T energy_error() const { return 32 * kEpsilon * reference_scale_; }

  // The ‖r‖² that rounding alone leaves in a perfect fit.
  T energy_floor() const { return (8 + 2 * size_) * kEpsilon * kEpsilon * total_scale_; }

  // Whether the residual is far more than the signal's own rounding. If it is still below the
  // floor, that is because large coefficients cancel.
  bool above_rounding_of_signal() const {
    return energy_ > 64 * (8 + 2 * size_) * kEpsilon * kEpsilon * signal_energy_;
  }

  // How far a `correlation` may be from the true one. It combines a dot product for the reference
  // and one for each atom, and over nearly constant vectors their roundings all lean the same way.
  T correlation_error() const {
    return std::sqrt(4 * energy_floor() + dot_error_ * dot_error_ * (size_ + 1) * reference_scale_);
  }

  // Whether subtraction has cancelled so many digits that the residual must be recomputed.
  bool needs_recompute() const {
    return lost_digits_ || energy_ < kHalfPrecision * reference_scale_;
  }

  // Whether the picked atoms are so nearly dependent that the coefficients need `refine`.
  bool ill_conditioned() const { return condition_ > 64; }

  // Correlations that differ by less than this count as equal, since rounding hides their order.
  T resolution() const { return 2 * kEpsilon * per_coordinate_ * std::sqrt(reference_scale_); }

  // Whether a correlation is more than rounding: of the residual, which spreads over all
  // coordinates, or of the product itself.
  bool significant(T correlation) const {
    return correlation * correlation > energy_floor() * per_coordinate_ * per_coordinate_ +
                                           4 * kEpsilon * kEpsilon * reference_scale_;
  }

  void prefetch_for(int j) const {
    if (gram_) {
      const T* row = gram_->row(j);
      for (int i = 0; i < size_; ++i) prefetch(row + support_[i]);
    }
    prefetch(atoms_[j], std::min<size_t>(atoms_.length * sizeof(T), 4096));
  }

  // ⟨r, atom j⟩. With no Gram matrix, `atom` may be any vector of a length near 1.
  SPARSECODE_INLINE T correlation(int j, const T* atom) {
    find_overlaps(j, atom);
    Vec<T> sum = dot_lanes(atom, reference_, atoms_.length);
    for (int i = 0; i < size_; i += L)
      sum = mul_add(-load(overlaps_ + i), load(x_change_ + i), sum);
    return sum_of<T>(sum);
  }

  // The same at a lower cost, straight after `recompute`.
  T recomputed_correlation(int j) const { return dot(atoms_[j], reference_, atoms_.length); }

  // Adds atom j, whose `correlation` was the last one asked for. Returns false, and changes
  // nothing, if it depends on the atoms already picked.
  SPARSECODE_INLINE bool add(int j, const T* atom, T energy, T correlation) {
    // The atom is Σ row[i] × picked[i], plus a new direction whose squared length is the pivot.
    T pivot = energy - factor_.solve(overlaps_, row_);
    T row_energy = 1 + dot(row_, row_, round_up(size_, L));
    if (pivot < kHalfPrecision * row_energy) {
      // The subtraction lost half its digits, so form the direction itself.
      pivot = project(atom, row_, scratch_);
      row_energy = 1 + dot(row_, row_, round_up(size_, L));
      if (!(pivot > dependent_ * row_energy)) return false;
      correlation = dot(scratch_, reference_, atoms_.length);
      lost_digits_ = true;
    }
    const T inverse_pivot = 1 / pivot, step = correlation * inverse_pivot;
    for (int i = 0; i <= size_; i += L) {
      const Vec<T> lanes = lane_numbers<T>() + T(i - size_);
      const Vec<T> row = lanes < 0 ? -load(row_ + i) : lanes == 0 ? splat(T(1)) : Vec<T>{};
      store(row_ + i, row);
      store(x_ + i, mul_add(splat(step), row, load(x_ + i)));
      store(x_change_ + i, mul_add(splat(step), row, load(x_change_ + i)));
    }
    factor_.append(row_, inverse_pivot);
    support_[size_] = j;
    picked_[size_++] = atom;
    pivot_ = pivot;
    if (keeps_path_) path_.insert(path_.end(), x_, x_ + size_);
    energy_ -= correlation * step;
    reference_scale_ += step * step * row_energy;
    total_scale_ += step * step * row_energy;
    condition_ = std::max(condition_, row_energy * inverse_pivot);
    return true;
  }

  // Computes the real residual and makes it the reference.
  void recompute() { set_reference(subtract(signal_, x_, residual_)); }

  // Corrects the coefficients from the real residual, then recomputes it.
  void refine() { set_reference(project(signal_, x_, residual_)); }

  // The real residual, for the screen. The fit stays as it is.
  const T* residual(T& energy) {
    energy = subtract(signal_, x_, scratch_);
    return scratch_;
  }

 private:
  static constexpr int L = kLanes<T>;
  static constexpr bool kSingle = sizeof(T) == 4;
  static constexpr T kEpsilon = std::numeric_limits<T>::epsilon();
  static constexpr T kHalfPrecision = kSingle ? 3.5e-4 : 1.5e-8;  // ε^(1/2)
  // An atom within ε^(2/3) of the others' span is dependent: with it, a third of the digits at
  // most would survive in the coefficients. This is that distance, squared.
  static constexpr T kDependent = kSingle ? 5.9e-10 : 1.3e-21;

  static size_t room_for(int capacity) { return padded<T>(capacity + kOverlapBlock); }

  T subtract(const T* from, const T* weights, T* out) const {
    return subtract_rows(from, picked_.data(), weights, size_, atoms_.length, out);
  }

  // overlaps[i] = ⟨picked[i], atom j⟩
  SPARSECODE_INLINE void find_overlaps(int j, const T* atom) {
    if (!gram_ && atoms_.widened()) {
      wide_.reserve(size_ + kOverlapBlock);
      overlaps_with(atom, wide_.data());
      std::copy_n(wide_.data(), size_, overlaps_);
      return;
    }
    if (!gram_) return overlaps_with(atom, overlaps_);
    const T* row = gram_->row(j);
    for (int i = 0; i < size_; ++i) overlaps_[i] = row[support_[i]];
  }

  template <class R>
  void overlaps_with(const T* vector, R* out) {
    std::fill_n(&picked_[size_], kOverlapBlock, vector);
    overlaps_of(vector, picked_.data(), size_, atoms_.length, out);
  }

  // Improves `weights` until `rest` = target − Σ weights[i] × picked[i] is orthogonal to the
  // picked atoms. Returns ‖rest‖².
  __attribute__((noinline)) T project(const T* target, T* weights, T* rest) {
    const size_t room = round_up(size_, L);
    correction_.reserve(room);
    T energy = subtract(target, weights, rest);
    for (int round = 0; round < 4; ++round) {
      overlaps_with(rest, overlaps_);
      const T gain = factor_.solve(overlaps_, correction_.data());
      for (size_t i = 0; i < room; i += L) {
        store(weights + i, load(weights + i) + load(&correction_[i]));
      }
      energy = subtract(target, weights, rest);
      // A round leaves about ε × condition of the error that it found.
      const T left = std::min(T(1), 16 * kEpsilon * condition_);
      if (gain * left * left <= kEpsilon * kEpsilon * (energy + dot(weights, weights, room))) break;
    }
    return energy;
  }

  void set_reference(T energy) {
    reference_ = residual_;
    energy_ = reference_scale_ = energy;
    total_scale_ = signal_energy_ + dot(x_, x_, round_up(size_, L));
    for (int i = 0; i < size_; i += L) store(x_change_ + i, Vec<T>{});
    lost_digits_ = false;
  }

  const Atoms<T>& atoms_;
  const GramOf<T>* const gram_;
  InverseFactor<T> factor_;
  Buffer<int32_t> support_;
  Buffer<const T*> picked_;
  Buffer<T> numbers_, correction_;
  Buffer<double> wide_;
  T *const x_, *const x_change_, *const overlaps_, *const row_;  // One entry for each picked atom.
  T *const residual_, *const scratch_;                           // One for each coordinate.
  Buffer<T> copies_;  // The picked atoms, if the dictionary is compact.
  const T per_coordinate_;
  const T dot_error_;  // Of a product of two unit vectors, at worst.
  const T dependent_;
  const bool keeps_path_;
  std::vector<T> path_;

  const T *signal_ = nullptr, *reference_ = nullptr;
  int size_ = 0;
  T pivot_ = 0, energy_ = 0, signal_energy_ = 0;
  // Rounding errors grow with what was added up: the squares of a vector and of the changes to
  // the coefficients, counted from the reference and from the signal.
  T reference_scale_ = 0, total_scale_ = 0;
  T condition_ = 1;  // The longest row of the inverse Cholesky factor, squared.
  bool lost_digits_ = false;
};

}  // namespace sparsecode
