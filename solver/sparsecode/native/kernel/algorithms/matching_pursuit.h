// Matching pursuit of one signal. The residual is kept in float64, and each step subtracts from it.
#pragma once

#include <unordered_map>

#include "algorithms/tile_worker.h"

namespace sparsecode {

template <class T>
class MatchingPursuit {
 public:
  explicit MatchingPursuit(Workspace<T>& workspace)
      : workspace_(workspace),
        atoms_(workspace.atoms),
        values_(atoms_.length),
        residual_(atoms_.length),
        weighted_(atoms_, workspace.batch, atoms_.normalized),
        picker_(weighted_, workspace.gram, 0, workspace.batch.features.nonnegative,
                workspace.products, workspace.lengths) {
    signal_.values = values_.data();
  }

  static size_t most_bytes(size_t capacity) { return 64 * (capacity + 1); }

  void start(size_t number) {
    stop_ = signal_.read(atoms_, workspace_.batch, number);
    weighted_.start(number);
    picker_.start(signal_.excluded);
    steps_left_ = workspace_.batch.max_steps[number];
    std::copy_n(signal_.values, atoms_.length, residual_.data());
    energy_ = signal_.energy, signal_norm_ = std::sqrt(energy_);
    picked_.clear(), rows_.clear(), coefficients_.clear(), places_.clear();
  }

  void advance() {
    while (stop_ == kRunning && !workspace_.pool.stopped()) {
      const int j = picker_.pick(*this, 0);
      if (j == kWaiting) return;
      if (j == kNoAtom || !step(j)) stop_ = kExhausted;
      if (--steps_left_ == 0 && stop_ == kRunning) stop_ = kSparsity;
      // The running residual only says when to check. A signal stops on its rounded coefficients.
      if (stop_ != kRunning || is_met()) measure();
    }
  }

  void write_codes(PartialCodes<T>& codes) {
    CodeWriter<T> writer{codes};
    for (size_t i = 0; i < picked_.size(); ++i)
      writer.add(picked_[i], coefficients_[i], exponent(i));
    signal_.write_summary(workspace_.batch, writer.count, energy_,
                          writer.overflowed ? kOverflow : stop_);
  }

  // What the picker asks of a fit. No atom is active, since any can be picked again.
  int size() const { return 0; }
  const int32_t* support() const { return picked_.data(); }
  const double* coefficients() const { return coefficients_.data(); }
  const double* residual() const { return residual_.data(); }
  double energy() const { return energy_; }
  double max_norm() const { return std::sqrt(energy_); }
  double tolerance() const {
    return kAtomEpsilon * signal_norm_ / std::sqrt(double(atoms_.signal_length)) +
           1e-15 * max_norm();
  }

 private:
  static constexpr double kAtomEpsilon = std::numeric_limits<T>::epsilon();

  int exponent(size_t i) const { return signal_.exponent - atoms_.exponents[picked_[i]]; }

  bool is_met() const {
    return max_norm() <= std::max(signal_.target, 4 * kAtomEpsilon * signal_norm_);
  }

  // Returns false if the atom's correlation is only rounding.
  bool step(int j) {
    const Weighted atom = weighted_[j];
    const T* row = atoms_[j];
    const double correlation = dot(row, residual_.data(), atoms_.length);
    const double value =
        workspace_.batch.features.nonnegative ? correlation : std::abs(correlation);
    if (!(value * atom.weight > tolerance() * atom.length)) return false;
    const double coefficient = correlation / weighted_.visible_energy(j);
    energy_ = weighted_.subtract(residual_.data(), &row, &coefficient, 1, residual_.data());
    picker_.subtract(j, coefficient);
    const auto [place, is_new] = places_.try_emplace(j, picked_.size());
    if (is_new) picked_.push_back(j), rows_.push_back(row), coefficients_.push_back(0);
    coefficients_[place->second] += coefficient;
    return true;
  }

  // Rounds the coefficients, and makes the residual the one that they leave.
  void measure() {
    for (size_t i = 0; i < picked_.size(); ++i) {
      const T rounded = T(shifted(coefficients_[i], exponent(i)));
      if (std::isfinite(rounded)) coefficients_[i] = shifted(rounded, -exponent(i));
    }
    energy_ = weighted_.subtract(signal_.values, rows_.data(), coefficients_.data(),
                                 int(rows_.size()), residual_.data());
    picker_.invalidate();
    if (is_met()) stop_ = kResidual;
  }

  Workspace<T>& workspace_;
  const Atoms<T>& atoms_;
  Buffer<double> values_, residual_;
  Signal<double> signal_;
  WeightedAtoms<T> weighted_;
  Picker<T> picker_;
  std::vector<int32_t> picked_;
  std::vector<const T*> rows_;
  std::vector<double> coefficients_;
  std::unordered_map<int, size_t> places_;  // Of the picked atoms.
  double energy_ = 0, signal_norm_ = 0;
  int64_t steps_left_ = 0;
  Stop stop_ = kRunning;
};

}  // namespace sparsecode
