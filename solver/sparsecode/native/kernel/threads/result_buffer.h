// Joins the threads' answers into compressed rows, in the order of the signals. How many atoms a
// signal takes is not known beforehand, so each part waits here until those before it are in.
#pragma once

#include <map>
#include <mutex>
#include <vector>

#include "kernel.h"

namespace sparsecode {

// The codes of the signals [first, end). Until they are added to the result, indptr holds their
// counts.
template <class T>
struct PartialCodes {
  size_t first, end;
  std::vector<int32_t> indices;
  std::vector<T> coefficients, path;

  void append(const PartialCodes& next) {
    indices.insert(indices.end(), next.indices.begin(), next.indices.end());
    coefficients.insert(coefficients.end(), next.coefficients.begin(), next.coefficients.end());
    path.insert(path.end(), next.path.begin(), next.path.end());
  }
};

// The batch's `indptr[0]` must be zero.
template <class T>
class ResultBuffer {
 public:
  explicit ResultBuffer(const Batch& batch) : batch_(batch), path_(static_cast<T*>(batch.path)) {}

  void add(PartialCodes<T> codes) {
    if (codes.first == codes.end) return;
    const std::lock_guard<std::mutex> lock(mutex_);
    waiting_.emplace(codes.first, std::move(codes));
    while (const auto next = waiting_.extract(done_)) {
      const PartialCodes<T>& ready = next.mapped();
      const int64_t start = batch_.indptr[done_];
      std::copy(ready.indices.begin(), ready.indices.end(), batch_.indices + start);
      std::copy(ready.coefficients.begin(), ready.coefficients.end(),
                static_cast<T*>(batch_.coefficients) + start * batch_.features.width);
      path_ = std::copy(ready.path.begin(), ready.path.end(), path_);
      for (; done_ < ready.end; ++done_) batch_.indptr[done_ + 1] += batch_.indptr[done_];
    }
  }

 private:
  const Batch& batch_;
  T* path_;
  std::mutex mutex_;
  std::map<size_t, PartialCodes<T>> waiting_;
  size_t done_ = 0;
};

}  // namespace sparsecode
