// The correlations of residuals with all atoms, in 16-bit integers, with a bound on their error.
// Integer sums are exact, so a residual's scores do not depend on its neighbours in the product.
#pragma once

#include "exact.h"

namespace sparsecode {

// The atoms are packed in panels. Within one, each pair of coordinates runs across all its atoms.
constexpr int kPanelVectors = kRegisters / 8;
constexpr int kPanelAtoms = kPanelVectors * kLanes<int32_t>;
constexpr int kProductRows = 6;

// Sums leave 32-bit integers after each run of this many coordinates. A vector is scaled until
// its longest run has length 2¹⁵, so by Cauchy-Schwarz no sum overflows, and a long vector keeps as
// many bits in each entry as a short one.
constexpr size_t kProductRun = 256;

// The score of an atom that is parallel to the residual. It leaves a bit to spare.
constexpr float kFullScore = 16384;

// Rounds `values` × the returned factor to integers.
template <class T>
T quantize(const T* values, size_t length, int16_t* out) {
  T longest = std::numeric_limits<T>::min();
  for (size_t at = 0; at < length; at += kProductRun) {
    longest = std::max(longest, dot(values + at, values + at, std::min(kProductRun, length - at)));
  }
  const T factor = T(32766) / std::sqrt(longest);
  for (size_t i = 0; i < length; i += kLanes<T>) {
    store(out + i, to_shorts<T>(load(values + i) * factor));
  }
  return factor;
}

struct PackedAtoms {
  Buffer<int16_t> panels;
  Buffer<float> units;  // What one integer step of each atom is worth, times the atom's weight.
  size_t length;        // Coordinates, padded to a pair.
  size_t count;         // Atoms, padded to whole panels.
};

struct ProductRow {
  const int16_t* residual;
  float unit;  // What one integer step of the residual is worth, in scores.
  int16_t* scores;
};

template <int Rows>
void multiply_panel(const PackedAtoms& atoms, size_t first, const ProductRow* rows) {
  constexpr int L = kLanes<int32_t>;
  const int16_t* panel = &atoms.panels[first * atoms.length];
  Floats totals[Rows][kPanelVectors];
  for (size_t begin = 0; begin < atoms.length; begin += kProductRun) {
    const size_t end = std::min(begin + kProductRun, atoms.length);
    Ints sums[Rows][kPanelVectors] = {};
    size_t i = begin;
    do {
      Shorts columns[kPanelVectors];
#pragma GCC unroll 8
      for (int v = 0; v < kPanelVectors; ++v) columns[v] = load(panel + v * 2 * L);
#pragma GCC unroll 8
      for (int r = 0; r < Rows; ++r) {
        int32_t pair;
        std::memcpy(&pair, rows[r].residual + i, sizeof pair);
#pragma GCC unroll 8
        for (int v = 0; v < kPanelVectors; ++v) {
          sums[r][v] = add_pairs(columns[v], Shorts(splat(pair)), sums[r][v]);
        }
      }
      panel += 2 * kPanelAtoms;
    } while ((i += 2) < end);
#pragma GCC unroll 8
    for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 8
      for (int v = 0; v < kPanelVectors; ++v) {
        Floats total = __builtin_convertvector(sums[r][v], Floats);
        if (begin) total += totals[r][v];
        if (end < atoms.length) {
          totals[r][v] = total;
        } else {
          const size_t at = first + v * L;
          store(rows[r].scores + at,
                to_shorts<float>(total * load(&atoms.units[at]) * rows[r].unit));
        }
      }
    }
  }
}

template <int Rows = kProductRows>
void multiply_rows(const PackedAtoms& atoms, size_t first, const ProductRow* rows, size_t count) {
  for (; count >= Rows; rows += Rows, count -= Rows) multiply_panel<Rows>(atoms, first, rows);
  if constexpr (Rows > 1) {
    if (count) multiply_rows<Rows - 1>(atoms, first, rows, count);
  }
}

// Fills in every row's scores. A panel serves all rows while it is in the cache.
inline void multiply(const PackedAtoms& atoms, const ProductRow* rows, size_t count) {
  for (size_t first = 0; count && first < atoms.count; first += kPanelAtoms) {
    multiply_rows(atoms, first, rows, count);
  }
}

}  // namespace sparsecode
