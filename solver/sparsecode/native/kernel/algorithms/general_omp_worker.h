// One thread's share of a batch. A tile of groups shares each product.
#pragma once

#include "algorithms/general_omp.h"

namespace sparsecode {

template <class T>
class GeneralOmpWorker {
 public:
  // `squares` is null if there is no mask.
  GeneralOmpWorker(const Atoms<T>& atoms, const GramOf<T>* gram, const Batch& batch, int capacity,
                   const Panels<T>& panels, const Panels<T>* squares, const ThreadPool& pool)
      : atoms_(atoms),
        gram_(gram),
        batch_(batch),
        capacity_(capacity),
        panels_(panels),
        squares_(squares),
        pool_(pool) {}

  // Solves the groups that start in [first, end).
  PartialCodes<T> solve(size_t first, size_t end) {
    PartialCodes<T> codes{group_from(first), group_from(end), {}, {}, {}};
    for (size_t at = codes.first; at < codes.end && !pool_.stopped();) {
      size_t count = 0;
      for (const size_t limit = std::min(codes.end, at + kTile); at < limit; ++count) {
        if (count == pursuits_.size()) pursuits_.emplace_back(atoms_, gram_, batch_, capacity_);
        const size_t next = group_from(at + 1);
        pursuits_[count].start(std::exchange(at, next), next, rows_, masks_);
      }
      if (squares_) squares_->multiply(std::exchange(masks_, {}));
      while (!rows_.empty()) {
        panels_.multiply(rows_);
        rows_.clear();
        for (size_t g = 0; g < count; ++g) {
          if (pursuits_[g].running()) pursuits_[g].advance(rows_, pool_);
        }
      }
      for (size_t g = 0; g < count; ++g) pursuits_[g].write_codes(codes);
    }
    return codes;
  }

 private:
  static constexpr size_t kTile = 20;

  size_t group_from(size_t at) const {
    while (batch_.group_starts && at < batch_.count && !batch_.group_starts[at]) ++at;
    return at;
  }

  const Atoms<T>& atoms_;
  const GramOf<T>* const gram_;
  const Batch& batch_;
  const int capacity_;
  const Panels<T>& panels_;
  const Panels<T>* const squares_;
  const ThreadPool& pool_;
  std::deque<GeneralOmp<T>> pursuits_;
  std::vector<ExactRow<T>> rows_, masks_;
};

}  // namespace sparsecode
