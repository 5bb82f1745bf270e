// The correlations of residuals with all atoms, in 16-bit integers, with a bound on their error.
// Integer sums are exact, so a residual's scores do not depend on its neighbours in the product.
#pragma once

#include "vectors/arithmetic.h"

namespace sparsecode {

// Atoms are prepared, multiplied and searched in blocks of this many. Zero atoms fill the last.
constexpr size_t kAtomBlock = 64;

// A block is packed in the order that the product reads it: by runs of coordinates, then by panels
// of atoms, then by pairs of coordinates, each of which goes across the panel.
constexpr int kPanelVectors = kRegisters / 8;
constexpr int kPanelAtoms = kPanelVectors * kLanes<int32_t>;
constexpr int kProductRows = 6;

// Sums leave 32-bit integers after each run of this many coordinates. A vector is scaled until
// its longest run has length 2¹⁵, so by Cauchy-Schwarz no sum overflows, and a long vector keeps as
// many bits in each entry as a short one.
constexpr size_t kProductRun = 256;

// The score of an atom that is parallel to the residual. It leaves a bit to spare.
constexpr float kFullScore = 16384;

// The score of an atom that is never to be listed.
constexpr int16_t kExcluded = std::numeric_limits<int16_t>::min();

struct Rounding {
  float unit;   // What one integer step is worth.
  float error;  // ‖integers × unit − values‖, in steps.
};

// `values`, of squared length `energy`, are padded to whole vectors of floats.
template <class T>
SPARSECODE_INLINE Rounding quantize(const T* values, size_t length, T energy, int16_t* out) {
  T longest = length > kProductRun ? 0 : energy;
  for (size_t at = 0; length > kProductRun && at < length; at += kProductRun) {
    longest = std::max(longest, dot(values + at, values + at, std::min(kProductRun, length - at)));
  }
  const T factor = 32766 / std::sqrt(std::max(longest, T(1e-36)));
  // Adding this, and taking it away again, rounds to a whole number.
  constexpr float kShift = 1.5f / std::numeric_limits<float>::epsilon();
  Floats errors{};
  for (size_t i = 0; i < length; i += kLanes<float>) {
    const Floats scaled = load_as<float>(values + i) * float(factor);
    const Floats whole = (scaled + kShift) - kShift;
    store(out + i, to_shorts<float>(whole));
    errors = mul_add(whole - scaled, whole - scaled, errors);
  }
  // The second term covers the rounding of `scaled` and of `unit`.
  return {float(1 / factor),
          std::sqrt(sum_of<float>(errors)) + 0.01f * float(1 + length / kProductRun)};
}

// Padded to a block, fewer atoms than this would take many times their own memory.
constexpr size_t kFewAtoms = 16;

struct PackedAtoms {
  PackedAtoms(size_t signal_length, size_t atom_count)
      : length(round_up(signal_length, 2)),
        count(round_up(atom_count, kAtomBlock)),
        used(atom_count),
        row_stride(sparsecode::row_stride<int16_t>(signal_length)),
        by_rows(atom_count < kFewAtoms && signal_length > kProductRun ? atom_count : 0),
        panels(by_rows ? by_rows * row_stride : count * length),
        units(Buffer<float>::zeros(count)) {}

  // Packs `size` rounded atoms, which lie `row_stride` apart with room for a whole block.
  void pack_block(size_t first, size_t size, int16_t* rounded) {
    std::fill(rounded + size * row_stride, rounded + kAtomBlock * row_stride, 0);
    int32_t* to = reinterpret_cast<int32_t*>(&panels[first * length]);
    for (size_t begin = 0; begin < length; begin += kProductRun) {
      const size_t pairs = std::min(kProductRun, length - begin) / 2;
      for (size_t j = 0; j < kAtomBlock; j += kPanelAtoms, to += pairs * kPanelAtoms) {
        transpose(reinterpret_cast<const int32_t*>(rounded + j * row_stride + begin),
                  row_stride / 2, kPanelAtoms, pairs, to, kPanelAtoms);
      }
    }
  }

  const size_t length;  // Coordinates, padded to a pair.
  const size_t count;   // Atoms, padded to whole blocks.
  const size_t used;    // Atoms, not padded.
  const size_t row_stride;
  const size_t by_rows;  // If not zero, `panels` holds this many atoms, unpacked.
  Buffer<int16_t> panels;
  Buffer<float> units;  // What one integer step of each atom is worth, times the atom's weight.
};

struct ProductRow {
  const int16_t* residual;
  float unit;  // What one integer step of the residual is worth, in scores.
  int16_t* scores;
  int excluded;  // An atom, or −1.
};

// One run of one panel.
struct ProductBlock {
  const PackedAtoms& atoms;
  const int16_t* values;
  size_t first, begin, end;
};

// Its accumulators fill the registers. If it were inlined, the compiler would spill them.
template <int Rows>
__attribute__((noinline)) void sum_block(const ProductBlock& block, const ProductRow* rows,
                                         Ints* out) {
  const int16_t* panel = block.values;
  const size_t end = block.end;
  Ints sums[Rows][kPanelVectors] = {};
  size_t i = block.begin;
  do {
    Shorts columns[kPanelVectors];
#pragma GCC unroll 8
    for (int v = 0; v < kPanelVectors; ++v) columns[v] = load(panel + v * kLanes<int16_t>);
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
#pragma GCC unroll 32
  for (int n = 0; n < Rows * kPanelVectors; ++n)
    out[n] = sums[n / kPanelVectors][n % kPanelVectors];
}

template <int Rows = kProductRows>
SPARSECODE_INLINE void sum_rows(const ProductBlock& block, const ProductRow* rows, size_t count,
                                Ints* out) {
  if (count == Rows) return sum_block<Rows>(block, rows, out);
  if constexpr (Rows > 1) sum_rows<Rows - 1>(block, rows, count, out);
}

// `totals` holds the sums of the runs before, `kAtomBlock` for each row.
SPARSECODE_INLINE void multiply_block(const ProductBlock& block, const ProductRow* rows,
                                      size_t count, float* totals) {
  constexpr int L = kLanes<float>;
  Ints sums[kProductRows * kPanelVectors];
  sum_rows(block, rows, count, sums);
  const float* units = &block.atoms.units[block.first];
  const bool first = block.begin == 0, last = block.end == block.atoms.length;
  for (size_t r = 0; r < count; ++r, totals += kAtomBlock) {
    Floats total[kPanelVectors];
    for (int v = 0; v < kPanelVectors; ++v) {
      total[v] = __builtin_convertvector(sums[r * kPanelVectors + v], Floats);
      if (!first) total[v] += load(totals + v * L);
      if (!last) store(totals + v * L, total[v]);
    }
    if (!last) continue;
    int16_t* scores = rows[r].scores + block.first;
    for (int v = 0; v < kPanelVectors; ++v) total[v] *= load(units + v * L) * rows[r].unit;
    for (int v = 0; v < kPanelVectors; v += 2) {
      store(scores + v * L, pack_rounded(total[v], total[v + 1]));
    }
  }
}

inline void multiply_unpacked(const PackedAtoms& atoms, const ProductRow& row) {
  std::fill_n(row.scores, atoms.count, 0);
  for (size_t j = 0; j < atoms.by_rows; ++j) {
    const int16_t* atom = &atoms.panels[j * atoms.row_stride];
    float total = 0;
    for (size_t begin = 0; begin < atoms.length; begin += kProductRun) {
      int32_t sum = 0;
      const size_t end = std::min(begin + kProductRun, atoms.length);
      for (size_t i = begin; i < end; ++i) sum += atom[i] * row.residual[i];
      total += float(sum);
    }
    row.scores[j] = int16_t(std::lrint(total * (atoms.units[j] * row.unit)));
  }
}

inline void multiply_packed(const PackedAtoms& atoms, const ProductRow* rows, size_t count,
                            float* totals) {
  const int16_t* values = atoms.panels.data();
  for (size_t start = 0; start < atoms.count; start += kAtomBlock) {
    for (size_t begin = 0; begin < atoms.length; begin += kProductRun) {
      const size_t end = std::min(begin + kProductRun, atoms.length);
      for (size_t first = start; first < start + kAtomBlock; first += kPanelAtoms) {
        // This serves all rows while it is in the first-level cache.
        const ProductBlock block{atoms, values, first, begin, end};
        for (size_t r = 0; first >= atoms.used && r < count; ++r)
          std::fill_n(rows[r].scores + first, kPanelAtoms, 0);
        for (size_t r = 0; first < atoms.used && r < count; r += kProductRows) {
          multiply_block(block, rows + r, std::min<size_t>(kProductRows, count - r),
                         totals + r * kAtomBlock + (first - start));
        }
        values += (end - begin) * kPanelAtoms;
      }
    }
  }
}

// Fills in every row's scores. `totals` is scratch: `kAtomBlock` for each row.
inline void multiply(const PackedAtoms& atoms, const ProductRow* rows, size_t count,
                     float* totals) {
  if (!atoms.by_rows) multiply_packed(atoms, rows, count, totals);
  for (size_t r = 0; r < count; ++r) {
    if (atoms.by_rows) multiply_unpacked(atoms, rows[r]);
    if (rows[r].excluded >= 0) rows[r].scores[rows[r].excluded] = kExcluded;
  }
}

}  // namespace sparsecode
