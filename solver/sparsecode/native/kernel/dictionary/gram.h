// The atoms' inner products with each other: exact ones for the fit, 16-bit ones for the screen.
#pragma once

#include <utility>

#include "dictionary/atoms.h"

namespace sparsecode {

template <class T>
struct GramOf final : Gram {
  GramOf(const Atoms<T>& atoms, ThreadPool& pool)
      : stride(row_stride<T>(atoms.padded_count)),
        coarse_stride(row_stride<int16_t>(atoms.padded_count)),
        exact(atoms.padded_count * stride),
        coarse(atoms.count * coarse_stride),
        units(atoms.count) {
    const size_t blocks = atoms.padded_count / kAtomBlock;
    const double entries = double(atoms.padded_count) * atoms.padded_count;
    pool.run(blocks * blocks, entries * (4 + 0.5 * atoms.length / kLanes<T>), [&] {
      Buffer<T> block(kAtomBlock * kAtomBlock),
          copies(atoms.compact ? 2 * kAtomBlock * atoms.length : 0);
      for (size_t task; pool.next(task);) {
        const size_t top = task / blocks * kAtomBlock, left = task % blocks * kAtomBlock;
        if (left >= top) fill_block(atoms, top, left, block.data(), copies.data());
      }
    });
    pool.run(blocks, entries, [&] {
      for (size_t block; pool.next(block);) {
        const size_t end = std::min(atoms.count, (block + 1) * kAtomBlock);
        for (size_t j = block * kAtomBlock; j < end; ++j) round_row(atoms, j);
      }
    });
  }

  static size_t bytes_for(size_t count) {
    const size_t padded_count = round_up(count, kAtomBlock);
    return padded_count * row_stride<T>(padded_count) * sizeof(T) +
           count * (row_stride<int16_t>(padded_count) * sizeof(int16_t) + sizeof(T));
  }

  const T* row(size_t j) const { return &exact[j * stride]; }
  const int16_t* coarse_row(size_t j) const { return &coarse[j * coarse_stride]; }

  const size_t stride, coarse_stride;
  Buffer<T> exact;
  // coarse[i][j] × units[i] / 2¹⁵ ≈ weight[j] × ⟨atom i, atom j⟩. The diagonal is zero: the screen
  // ignores picked atoms, and without it the small entries of a row get all the bits.
  Buffer<int16_t> coarse;
  Buffer<T> units;

 private:
  // Computes one block on or above the diagonal, and mirrors it.
  void fill_block(const Atoms<T>& atoms, size_t top, size_t left, T* block, T* copies) {
    constexpr int kRows = 4, kColumns = kRegisters / 8;
    const T *a[kAtomBlock], *b[kAtomBlock];
    // The last atom stands in for those that pad the block, whose weight is zero.
    const auto atom = [&](size_t j, size_t slot) {
      j = std::min(j, atoms.count - 1);
      return atoms.compact ? atoms.copy_padded(j, copies + slot * atoms.length) : atoms[j];
    };
    for (size_t j = 0; j < kAtomBlock; ++j)
      a[j] = atom(top + j, 2 * j), b[j] = atom(left + j, 2 * j + 1);
    const size_t height = std::min(kAtomBlock, atoms.count - top),
                 width = std::min(kAtomBlock, atoms.count - left);
    std::fill_n(block, kAtomBlock * kAtomBlock, T(0));
    for (size_t begin = 0; begin < atoms.length; begin += kOverlapRun<T>) {
      const size_t end = std::min(begin + kOverlapRun<T>, atoms.length);
      for (size_t r = 0; r < height; r += kRows) {
        for (size_t c = 0; c < width; c += kColumns) {
          add_overlaps<kRows, kColumns>(a + r, b + c, begin, end, block + r * kAtomBlock + c,
                                        kAtomBlock);
        }
      }
    }
    for (size_t r = 0; r < kAtomBlock; ++r) {
      std::copy_n(block + r * kAtomBlock, kAtomBlock, &exact[(top + r) * stride + left]);
    }
    if (left != top) {
      transpose(block, kAtomBlock, kAtomBlock, kAtomBlock, &exact[left * stride + top], stride);
    }
  }

  void round_row(const Atoms<T>& atoms, size_t j) {
    T* entries = &exact[j * stride];
    const T diagonal = std::exchange(entries[j], T(0));
    const auto weighted = [&](size_t i) { return load(entries + i) * load(&atoms.weights[i]); };
    Vec<T> peak = splat(std::numeric_limits<T>::epsilon());
    for (size_t i = 0; i < atoms.padded_count; i += kLanes<T>) {
      peak = larger(peak, magnitude(weighted(i)));
    }
    const T factor = 32766 / max_of<T>(peak);
    for (size_t i = 0; i < atoms.padded_count; i += kLanes<T>) {
      store(&coarse[j * coarse_stride + i], to_shorts<T>(weighted(i) * factor));
    }
    units[j] = 32768 / factor;
    entries[j] = diagonal;
  }
};

}  // namespace sparsecode
