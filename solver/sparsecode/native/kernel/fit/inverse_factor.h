// The inverse Cholesky factor of the picked atoms' Gram matrix G, without square roots:
// G⁻¹ = Uᵀ P⁻¹ U, with U unit lower triangular and P the diagonal of pivots. Solving is two
// matrix-vector products, which vectorise where substitution would not.
#pragma once

#include "vectors/arithmetic.h"

namespace sparsecode {

template <class T>
class InverseFactor {
 public:
  void clear() { size_ = 0; }

  // Writes G⁻¹ b to whole vectors of `out`, zero past the end, and returns bᵀ G⁻¹ b.
  SPARSECODE_INLINE T solve(const T* b, T* out) {
    const int blocks = (size_ + L - 1) / L;
    Vec<T> energy{};
    for (int block = 0; block < blocks; ++block) {
      const int count = std::min(size_, (block + 1) * L);
      const Vec<T> z = combine(b, &columns_[start_of(block)], count, Vec<T>{});
      const Vec<T> scaled = z * load(&inverse_pivots_[block * L]);
      store(&middle_[block * L], scaled);
      energy = mul_add(z, scaled, energy);
    }
    for (int block = 0; block < blocks; ++block) {
      Vec<T> sum{};
      for (int band = block; band < blocks; ++band) {
        sum = combine(&middle_[band * L], &rows_[start_of(band) + block * L * L],
                      std::min(L, size_ - band * L), sum);
      }
      store(out + block * L, sum);
    }
    return sum_of<T>(energy);
  }

  // Adds a row of U, given in whole vectors with its final 1 and zeros after it.
  SPARSECODE_INLINE void append(const T* row, T inverse_pivot) {
    const int band = size_ / L, lane = size_ % L;
    const size_t start = start_of(band);
    if (lane == 0) open(band);
    for (int block = 0; block <= band; ++block) {
      store(&rows_[start + (block * L + lane) * L], load(row + block * L));
    }
    // The diagonal entry opens its column, which clears what an earlier signal left there.
    store(&columns_[start + size_ * L], lane_numbers<T>() == T(lane) ? splat(T(1)) : Vec<T>{});
    for (int i = 0; i < size_; ++i) columns_[start + i * L + lane] = row[i];
    inverse_pivots_[size_++] = inverse_pivot;
  }

  // Takes out one atom. G⁻¹ is Σ row × rowᵀ / pivot. The atom's row, `carried`, is subtracted from
  // each later row to cancel the atom's entry there, and is then updated so that the sum stays the
  // same. At the end only `carried` involves the atom, and it is dropped.
  void remove(int atom) {
    const int size = size_;
    const size_t room = round_up(size, L) + L;
    scratch_.reserve(3 * room);
    T *const carried = scratch_.data(), *const row = carried + room, *const pivots = row + room;
    std::fill_n(carried, 2 * room, T(0));
    std::copy_n(inverse_pivots_.data(), size, pivots);
    copy_row(atom, carried);
    T weight = pivots[atom];
    size_ = atom;
    for (int i = atom + 1; i < size; ++i) {
      copy_row(i, row);
      const T entry = row[atom], share = entry * pivots[i], total = weight + entry * share;
      const T update = share / total;
      for (int at = 0; at <= i; at += L) {
        const Vec<T> cancelled = mul_add(splat(-entry), load(carried + at), load(row + at));
        store(carried + at, mul_add(splat(update), cancelled, load(carried + at)));
        store(row + at, cancelled);
      }
      std::copy(row + atom + 1, row + i + 2, row + atom);
      append(row, pivots[i] * (weight / total));
      weight = total;
    }
    inverse_pivots_[size_] = 0;
  }

 private:
  static constexpr int L = kLanes<T>;

  // U is stored in bands of L rows, each a run of L × L blocks up to the diagonal, so that it
  // grows at its end: a signal that stops early never pays for the most atoms it was allowed.
  static size_t start_of(size_t band) { return band * (band + 1) / 2 * L * L; }

  void copy_row(int i, T* to) const {
    for (int block = 0; block <= i / L; ++block)
      store(to + block * L, load(&rows_[start_of(i / L) + (block * L + i % L) * L]));
  }

  void open(int band) {
    rows_.reserve(start_of(band + 1));
    columns_.reserve(start_of(band + 1));
    inverse_pivots_.reserve((band + 1) * L);
    middle_.reserve((band + 1) * L);
    std::fill_n(&columns_[start_of(band)], band * L * L, T(0));
    store(&inverse_pivots_[band * L], Vec<T>{});
  }

  // sum + Σ weights[i] × vectors[i]
  static SPARSECODE_INLINE Vec<T> combine(const T* weights, const T* vectors, int count,
                                          Vec<T> sum) {
    Vec<T> odd{};
    int i = 0;
    for (; i + 1 < count; i += 2) {
      sum = mul_add(splat(weights[i]), load(vectors + i * L), sum);
      odd = mul_add(splat(weights[i + 1]), load(vectors + (i + 1) * L), odd);
    }
    if (i < count) sum = mul_add(splat(weights[i]), load(vectors + i * L), sum);
    return sum + odd;
  }

  int size_ = 0;
  Buffer<T> rows_, columns_;  // U twice: each block by rows, and by columns.
  Buffer<T> inverse_pivots_, middle_, scratch_;
};

}  // namespace sparsecode
