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
        wide(atoms.widened() ? atoms.padded_count * stride : 0),
        coarse(atoms.count * coarse_stride),
        units(atoms.count) {
    if (atoms.widened()) {
      fill(atoms, wide.data(), pool);
    } else {
      fill(atoms, exact.data(), pool);
    }
  }

  static size_t bytes_for(const Atoms<T>& atoms) {
    const size_t count = atoms.padded_count, entry = sizeof(T) + atoms.widened() * sizeof(double);
    return count * row_stride<T>(count) * entry +
           atoms.count * (row_stride<int16_t>(count) * sizeof(int16_t) + sizeof(float));
  }

  // In float64. For float32 atoms it exists only if they are `widened`.
  const double* wide_row(size_t j) const {
    if constexpr (sizeof(T) == 8) return row(j);
    return &wide[j * stride];
  }

  const T* row(size_t j) const { return &exact[j * stride]; }
  const int16_t* coarse_row(size_t j) const { return &coarse[j * coarse_stride]; }

  const size_t stride, coarse_stride;
  Buffer<T> exact;
  Buffer<double> wide;  // If the atoms are `widened`. `exact` is then this, rounded.
  // coarse[i][j] × units[i] / 2¹⁵ ≈ weight[j] × ⟨remainder i, remainder j⟩. The diagonal is zero:
  // the screen ignores picked atoms, and without it the small entries of a row get all the bits.
  Buffer<int16_t> coarse;
  Buffer<float> units;

 private:
  template <class R>
  void fill(const Atoms<T>& atoms, R* table, ThreadPool& pool) {
    const size_t count = atoms.padded_count, blocks = count / kAtomBlock;
    const double entries = double(count) * count;
    const bool copied = atoms.compact || sizeof(R) > sizeof(T);
    pool.run(blocks * blocks, entries * (4 + 0.5 * atoms.length / kLanes<R>), [&] {
      Buffer<R> block(kAtomBlock * kAtomBlock);
      Buffer<R> copies(copied ? 2 * kAtomBlock * row_stride<R>(atoms.length) : 0);
      for (size_t task; pool.next(task);) {
        const size_t top = task / blocks * kAtomBlock, left = task % blocks * kAtomBlock;
        if (left >= top) fill_block(atoms, top, left, block.data(), copies.data(), table);
      }
    });
    pool.run(blocks, entries, [&] {
      Buffer<R> scratch(count);
      for (size_t block; pool.next(block);) {
        const size_t end = std::min(atoms.count, (block + 1) * kAtomBlock);
        for (size_t j = block * kAtomBlock; j < end; ++j) {
          if (atoms.widened()) std::copy_n(table + j * stride, count, &exact[j * stride]);
          round_row(atoms, j, table + j * stride, scratch.data());
        }
      }
    });
  }

  // Computes one block on or above the diagonal, and mirrors it.
  template <class R>
  void fill_block(const Atoms<T>& atoms, size_t top, size_t left, R* block, R* copies, R* table) {
    constexpr int kRows = 4, kColumns = kRegisters / 8 + (kRegisters == 16);
    const R *a[kAtomBlock], *b[kAtomBlock];
    // The last atom stands in for those that pad the block, whose weight is zero.
    const auto atom = [&](size_t j, size_t slot) -> const R* {
      j = std::min(j, atoms.count - 1);
      if constexpr (sizeof(R) == sizeof(T)) {
        if (!atoms.compact) return atoms[j];
      }
      return atoms.copy_padded(j, copies + slot * row_stride<R>(atoms.length));
    };
    for (size_t j = 0; j < kAtomBlock; ++j)
      a[j] = atom(top + j, 2 * j), b[j] = atom(left + j, 2 * j + 1);
    const size_t height = std::min(kAtomBlock, atoms.count - top),
                 width = std::min(kAtomBlock, atoms.count - left);
    std::fill_n(block, kAtomBlock * kAtomBlock, R(0));
    for (size_t begin = 0; begin < atoms.length; begin += kOverlapRun<R>) {
      const size_t end = std::min(begin + kOverlapRun<R>, atoms.length);
      for (size_t r = 0; r < height; r += kRows) {
        size_t c = 0;
        R* out = block + r * kAtomBlock;
        for (; c + kColumns <= width; c += kColumns)
          add_overlaps<kRows, kColumns>(a + r, b + c, begin, end, out + c, kAtomBlock);
        for (; c < width; ++c)
          add_overlaps<kRows, 1>(a + r, b + c, begin, end, out + c, kAtomBlock);
      }
    }
    for (size_t r = 0; r < kAtomBlock; ++r) {
      std::copy_n(block + r * kAtomBlock, kAtomBlock, table + (top + r) * stride + left);
    }
    if (left != top)
      transpose(block, kAtomBlock, kAtomBlock, kAtomBlock, table + left * stride + top, stride);
  }

  template <class R>
  void round_row(const Atoms<T>& atoms, size_t j, const R* entries, R* weighted) {
    const size_t count = atoms.padded_count;
    const int shared = atoms.shared.count();
    for (size_t i = 0; i < count; ++i) weighted[i] = entries[i] * atoms.weights[i];
    for (size_t i = 0; shared && i < atoms.count; ++i) {
      const double* coordinates = atoms.coordinates.data();
      const double common =
          dot(coordinates + i * kMaxDirections, coordinates + j * kMaxDirections, kMaxDirections);
      weighted[i] = R((entries[i] - common) * atoms.weights[i]);
    }
    weighted[j] = 0;
    Vec<R> peak = splat(R(1e-12));
    for (size_t i = 0; i < count; i += kLanes<R>)
      peak = larger(peak, magnitude(load(weighted + i)));
    const R factor = 32766 / max_of<R>(peak);
    for (size_t i = 0; i < count; i += kLanes<R>) {
      store(&coarse[j * coarse_stride + i], to_shorts<R>(load(weighted + i) * factor));
    }
    units[j] = float(32768 / factor);
  }
};

}  // namespace sparsecode
