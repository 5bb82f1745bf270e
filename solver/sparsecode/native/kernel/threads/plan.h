// How a batch is cut up. None of this changes an answer.
#pragma once

#include "dictionary/atoms.h"

namespace sparsecode {

struct Plan {
  int capacity = 0;    // The most atoms that any signal may take.
  size_t task;         // Signals that a thread takes at once.
  size_t tile;         // Signals in a product.
  size_t interleaved;  // Signals that step together, so that one works while another waits.
  bool prefetches;     // Whether atoms and Gram entries lie beyond the second-level cache.

  template <class T>
  Plan(const Atoms<T>& atoms, bool has_gram, const Batch& batch, const ThreadPool& pool) {
    constexpr size_t kCache = 512 << 10;  // The share of a second-level cache to count on.
    constexpr double kTaskCycles = 5e5;
    const double n = double(atoms.padded_count), m = double(atoms.length), cycles = batch.cycles;
    const size_t distinct = batch.max_atoms.step ? batch.count : 1;
    for (size_t b = 0; b < distinct; ++b) capacity = std::max(capacity, batch.max_atoms[b]);

    // A large dictionary is read from memory for each tile, so its tiles have more signals.
    const size_t signal_bytes = atoms.length * (sizeof(T) + 2) + 2 * atoms.padded_count;
    const size_t wanted = atoms.packed.panels.bytes() <= kCache ? 24 : 96;
    const size_t most = std::clamp<size_t>((16 << 20) / signal_bytes, kProductRows, wanted);
    const size_t threads = pool.size_for(cycles);
    const size_t tiles = round_up(divide_up(batch.count, most), threads);
    tile = divide_up(batch.count, tiles);
    task = tile * std::max<size_t>(
                      1, std::min<size_t>(kTaskCycles / cycles * tiles, tiles / (8 * threads)));

    // The interleaved signals share the cache with their rows of the Gram matrix.
    const size_t row_bytes = 2 * atoms.padded_count * std::min(capacity, 64);
    const size_t fitting = row_bytes <= kCache / 16 ? 4 : row_bytes <= kCache / 4 ? 2 : 1;
    interleaved = has_gram ? std::min(tile, fitting) : tile;
    prefetches = n * (n + m) * sizeof(T) > 2 * kCache;
  }
};

}  // namespace sparsecode
