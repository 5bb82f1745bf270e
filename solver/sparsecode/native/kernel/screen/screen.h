// Narrows the search for the next atom to a short list, in 16-bit integers.
//
// Each atom has a score that is within a known margin of its weighted correlation. An atom more
// than two margins below the best score cannot have the largest correlation. The screen decides
// nothing else, so its precision changes the speed and never the answer.
//
// Scores come from a product with a residual. With a Gram matrix they are carried forward from
// there: score = base − Σ (x[i] − x_then[i]) × Gram row i. Without one, each step takes a product.
#pragma once

#include "fit/fit.h"

namespace sparsecode {

// The scores of one residual.
template <class T>
struct Baseline {
  int16_t* integers;  // The residual, rounded.
  int16_t* scores;
  T per_unit;  // Scores for a correlation of 1.
  T error;     // In scores.

  // Prepares the product that fills in `scores`.
  ProductRow prepare(const Atoms<T>& atoms, const T* residual, T energy) {
    const Rounding<T> rounding = quantize(residual, atoms.length, integers);
    per_unit = kFullScore / std::sqrt(std::max(energy, std::numeric_limits<T>::min()));
    const T unit = per_unit * rounding.unit;
    // By Cauchy-Schwarz: the atom's rounding against the residual, the residual's rounding
    // against the atom, then the rounding of floats and of the score.
    error =
        T(1.001) * (kFullScore * atoms.rounding + rounding.error * unit * (1 + atoms.rounding)) +
        T(0.52) + T(0.002) * (atoms.length / kProductRun);
    return {integers, float(unit), scores};
  }
};

// Space for searching scores, which the screens of one thread share.
struct ScreenScratch {
  explicit ScreenScratch(size_t count)
      : blocks(count / kAtomBlock + 1), hits(count / kAtomBlock + 1) {}
  Buffer<int32_t> blocks;
  Buffer<uint64_t> hits;
};

template <class T>
class Screen {
 public:
  Screen(const Atoms<T>& atoms, const GramOf<T>* gram, int capacity)
      : atoms_(atoms),
        gram_(gram),
        rows_(capacity),
        units_(Buffer<T>::zeros(padded<T>(capacity))),
        baseline_x_(Buffer<T>::zeros(padded<T>(capacity))),
        multipliers_(padded<T>(capacity)),
        scores_(atoms.padded_count),
        list_(kAtomBlock) {}

  void start(const Baseline<T>& baseline) {
    for (int i = 0; i < size_; i += L) store(&baseline_x_[i], Vec<T>{});
    baseline_ = baseline;
    size_ = baseline_size_ = 0;
    wasted_bytes_ = 0;
    stale_ = false;
  }

  // Whether `start_refresh`, its product, and `finish_refresh` must come before the next step.
  bool stale() const { return stale_; }

  ProductRow start_refresh(Fit<T>& fit) {
    T energy;
    residual_ = fit.residual(energy);
    std::copy_n(fit.coefficients(), size_, baseline_x_.data());
    baseline_size_ = size_;
    wasted_bytes_ = 0;
    stale_ = false;
    return baseline_.prepare(atoms_, residual_, energy);
  }

  void finish_refresh(const Fit<T>& fit) {
    for (int i = 0; i < size_; ++i) baseline_.scores[fit.support()[i]] = kPicked;
  }

  void add(int j) {
    baseline_.scores[j] = kPicked;
    if (gram_) {
      rows_[size_] = gram_->coarse_row(j);
      units_[size_] = gram_->units[j];
    } else {
      stale_ = true;
    }
    ++size_;
  }

  // Prepares `score`, or turns stale if new scores are needed.
  SPARSECODE_INLINE void prepare(const Fit<T>& fit) {
    // Twice the fit's own error, which also covers the atoms that it counts as tied.
    slack_ = 2 * fit.correlation_error();
    margin_ = baseline_.error + slack_ * baseline_.per_unit;
    gain_ = fresh() ? 1 : choose_multipliers(fit);
    stale_ = gain_ < 1;
  }

  SPARSECODE_INLINE void score() {
    best_ = carry_forward(gain_, fresh() ? 0 : size_, scores_.data());
  }

  // Lists, in rising order, every atom that may be the next.
  SPARSECODE_INLINE void search(ScreenScratch& scratch) {
    collect(int16_t(std::max(best_ - 2 * margin_, T(0))), scratch);
    if (!gram_ && size_ > 1 && listed_ > 1) prune();
  }

  // The listed atom with the best score.
  int top_candidate() const {
    int best = 0;
    for (int n = 1; n < listed_; ++n) best = list_[n].score > list_[best].score ? n : best;
    return list_[best].atom;
  }

  // Keeps the atoms that may match one whose weighted correlation is known, which takes one margin
  // and not two. Turns stale once extra candidates have cost as much as a product, in bytes read.
  void narrow(T known) {
    const T threshold = known * (gain_ * baseline_.per_unit) - margin_;
    keep([&](int n) { return list_[n].score >= threshold; });
    if (!gram_ || listed_ < 2) return;
    const size_t atom_bytes = atoms_.length * sizeof(T);
    wasted_bytes_ += (listed_ - 1) * (atom_bytes + (size_ + 16) * kCacheLine);
    stale_ = !fresh() && wasted_bytes_ > atoms_.packed.panels.bytes() + size_ * atom_bytes;
  }

  // The processor fetches the rest of the row by itself.
  void prefetch_for(int j) const {
    if (gram_) prefetch(gram_->coarse_row(j), std::min<size_t>(2 * atoms_.padded_count, 512));
  }

  int operator[](int n) const { return list_[n].atom; }
  int listed() const { return listed_; }

 private:
  static constexpr int L = kLanes<T>;
  static constexpr int16_t kPicked = std::numeric_limits<int16_t>::min();

  struct Candidate {
    int32_t atom, score;
  };

  bool fresh() const { return size_ == baseline_size_; }

  template <class Wanted>
  void keep(Wanted wanted) {
    int kept = 0;
    for (int n = 0; n < listed_; ++n) {
      const bool stays = wanted(n);
      list_[kept] = list_[n];
      kept += stays;
    }
    listed_ = kept;
  }

  // Scales the scores up as far as 16 bits allow, by the whole number that it returns. Only the
  // multipliers and the final sums must fit: what wraps around on the way comes back.
  SPARSECODE_INLINE int choose_multipliers(const Fit<T>& fit) {
    const auto change = [&](int i) {
      return (load(fit.coefficients() + i) - load(&baseline_x_[i])) * load(&units_[i]);
    };
    Vec<T> peak{};
    for (int i = 0; i < size_; i += L) peak = larger(peak, magnitude(change(i)));
    const T largest = max_of<T>(peak) * baseline_.per_unit;
    const T longest = std::sqrt(fit.energy() + fit.energy_error()) * baseline_.per_unit;
    const int gain = int((32700 - T(1.51) * size_) / (std::max(largest, longest) + margin_));
    for (int i = 0; i < size_; i += L) {
      store(&multipliers_[i], to_shorts<T>(change(i) * (gain * baseline_.per_unit)));
    }
    // Each row adds three roundings: of its multiplier, its product, and its entry.
    margin_ = gain * margin_ + size_ * (T(1.01) + gain * largest / 65536);
    return gain;
  }

  // Writes the magnitude of each atom's score, or −1 for a picked one, and returns the largest.
  // For all but small dictionaries, this loop and the product are where the time goes.
  SPARSECODE_INLINE int carry_forward(int gain, int rows, int16_t* out) const {
    using Wrapping = Vec<uint16_t>;
    constexpr int S = kLanes<int16_t>;
    const int16_t* base = baseline_.scores;
    const size_t count = atoms_.padded_count;
    Shorts peak = splat<int16_t>(-1);
    const auto carry = [&](auto width, size_t at) __attribute__((always_inline)) {
      Wrapping sums[width()];
      for (int v = 0; v < width; ++v) sums[v] = Wrapping(load(base + at + v * S)) * uint16_t(gain);
      for (int i = 0; i < rows; ++i) {
        const Shorts multiplier = splat(multipliers_[i]);
        const int16_t* row = rows_[i] + at;
        asm("" : "+r"(row));  // One base register, and not an index register for each vector.
        for (int v = 0; v < width; ++v) {
          sums[v] -= Wrapping(mul_high(load(row + v * S), multiplier));
        }
      }
      for (int v = 0; v < width; ++v) {
        const Shorts score =
            load(base + at + v * S) == kPicked ? splat<int16_t>(-1) : abs_shorts(Shorts(sums[v]));
        store(out + at + v * S, score);
        peak = larger(peak, score);
      }
    };
    size_t at = 0;
    for (; at + 8 * S <= count; at += 8 * S) carry(std::integral_constant<int, 8>(), at);
    for (; at < count; at += kAtomBlock) carry(std::integral_constant<int, kAtomBlock / S>(), at);
    return max_short(peak);
  }

  // Where the hits lie cannot be predicted, so the first loop has no branch on them.
  SPARSECODE_INLINE void collect(int16_t threshold, ScreenScratch& scratch) {
    const int16_t* scores = scores_.data();
    uint64_t* hits = scratch.hits.data();
    int32_t* blocks = scratch.blocks.data();
    const int32_t count = int32_t(atoms_.count);
    size_t found = 0;
    for (int32_t at = 0; at < count; at += kAtomBlock) {
      const uint64_t bits = at_least(scores + at, splat(threshold));
      hits[found] = bits;
      blocks[found] = at;
      found += bits != 0;
    }
    list_.reserve(found * kAtomBlock);
    int listed = 0;
    for (size_t b = 0; b < found; ++b) {
      for (uint64_t bits = hits[b]; bits; bits &= bits - 1) {
        const int32_t j = blocks[b] + __builtin_ctzll(bits);
        list_[listed] = {j, scores[j]};
        listed += j < count;
      }
    }
    listed_ = listed;
  }

  // Without a Gram matrix the fit needs a dot product with every picked atom for each candidate.
  // One with the residual shows which candidates are worth that.
  void prune() {
    values_.reserve(listed_);
    T best = 0;
    for (int n = 0; n < listed_; ++n) {
      const int j = list_[n].atom;
      values_[n] = atoms_.weights[j] * std::abs(dot(atoms_[j], residual_, atoms_.length));
      best = std::max(best, values_[n]);
    }
    keep([&](int n) { return values_[n] >= best - 2 * slack_; });
  }

  const Atoms<T>& atoms_;
  const GramOf<T>* const gram_;
  Buffer<const int16_t*> rows_;
  Buffer<T> units_, baseline_x_, values_;
  Buffer<int16_t> multipliers_, scores_;
  Buffer<Candidate> list_;
  Baseline<T> baseline_{};
  const T* residual_ = nullptr;
  int size_ = 0, baseline_size_ = 0, listed_ = 0;
  int gain_ = 1, best_ = 0;
  T margin_ = 0, slack_ = 0;  // How far a score may be off, and a correlation.
  size_t wasted_bytes_ = 0;
  bool stale_ = false;
};

}  // namespace sparsecode
