// How a batch is cut up. None of this changes an answer.
#pragma once

#include "atoms.h"

namespace sparsecode {

inline long knob(const char* name, long fallback) { const char* v = getenv(name); return v ? atol(v) : fallback; }

struct Plan {
  int capacity = 0;   // The most atoms that any signal may take.
  double cycles = 0;  // A rough cost of the whole batch.
  size_t task;        // Signals that a thread takes at once.
  size_t tile;        // Signals in a product.
  size_t group;       // Signals that step together, so that one works while another waits.
  bool from_afar;     // Whether atoms and Gram entries lie beyond the second-level cache.

  template <class T>
  Plan(const Atoms<T>& atoms, bool has_gram, const Batch& batch, const Team& team) {
    constexpr size_t kCache = 512 << 10;  // The share of a second-level cache to count on.
    constexpr double kTaskCycles = 5e5;
    const double n = double(atoms.padded_count), m = double(atoms.length);
    const size_t distinct = batch.most_atoms.step ? batch.count : 1;
    for (size_t b = 0; b < distinct; ++b) {
      const double s = batch.most_atoms[b];
      capacity = std::max(capacity, batch.most_atoms[b]);
      cycles += (has_gram ? n * (m + s * s) : n * m * s) / 32 + (s + 1) * (200 + m + s * s / 16);
    }
    cycles *= batch.count / distinct;

    // A large dictionary streams in from memory, which more signals repay.
    const size_t signal_bytes = atoms.length * (sizeof(T) + 2) + 2 * atoms.padded_count;
    const size_t wanted = atoms.packed.panels.bytes() <= kCache ? knob("T1", 24) : knob("T2", 96);
    const size_t most = std::clamp<size_t>((16 << 20) / signal_bytes, kProductRows, wanted);
    const size_t threads = team.size_for(cycles);
    const size_t tiles = round_up(divide_up(batch.count, most), threads);
    tile = divide_up(batch.count, tiles);
    task = tile * std::max<size_t>(1, std::min<size_t>(kTaskCycles / cycles * tiles,
                                                       tiles / (8 * threads)));

    const size_t row_bytes = 2 * atoms.padded_count * std::clamp(capacity, 1, 64);
    group = std::min(tile, has_gram ? std::clamp<size_t>(kCache / row_bytes, 1, 6) : tile);
    group = std::min<size_t>(tile, knob("G", group));
    from_afar = knob("F", n * (n + m) * sizeof(T) > 2 * kCache);
  }
};

}  // namespace sparsecode
