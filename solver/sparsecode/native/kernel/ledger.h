// Joins the threads' answers into compressed rows, in the order of the signals. How many atoms a
// signal takes is not known beforehand, so a piece waits here until those before it are in.
#pragma once

#include <map>
#include <mutex>
#include <vector>

#include "kernel.h"

namespace sparsecode {

// The codes of the signals [first, end). Until it is entered, indptr holds their counts.
template <class T>
struct Piece {
  size_t first, end;
  std::vector<int32_t> indices;
  std::vector<T> coefficients, path;
};

template <class T>
class Ledger {
 public:
  explicit Ledger(const Batch& batch) : batch_(batch), path_(static_cast<T*>(batch.path)) {
    batch.indptr[0] = 0;
  }

  void enter(Piece<T> piece) {
    if (piece.first == piece.end) return;
    const std::lock_guard<std::mutex> lock(mutex_);
    waiting_.emplace(piece.first, std::move(piece));
    while (const auto next = waiting_.extract(done_)) {
      const Piece<T>& ready = next.mapped();
      const int64_t start = batch_.indptr[done_];
      std::copy(ready.indices.begin(), ready.indices.end(), batch_.indices + start);
      std::copy(ready.coefficients.begin(), ready.coefficients.end(),
                static_cast<T*>(batch_.coefficients) + start * batch_.variant.width);
      path_ = std::copy(ready.path.begin(), ready.path.end(), path_);
      for (; done_ < ready.end; ++done_) batch_.indptr[done_ + 1] += batch_.indptr[done_];
    }
  }

 private:
  const Batch& batch_;
  T* path_;
  std::mutex mutex_;
  std::map<size_t, Piece<T>> waiting_;
  size_t done_ = 0;
};

}  // namespace sparsecode
