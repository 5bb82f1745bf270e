// One thread's share of a batch. A tile of groups shares each product.
#pragma once

#include "general.h"

namespace sparsecode {

template <class T>
class GeneralWorker {
 public:
  // `squares` is null if there is no mask.
  GeneralWorker(const Atoms<T>& atoms, const GramOf<T>* gram, const Batch& batch, int capacity,
                const Panels<T>& panels, const Panels<T>* squares, const Team& team)
      : atoms_(atoms),
        gram_(squares ? nullptr : gram),
        batch_(batch),
        capacity_(capacity),
        panels_(panels),
        squares_(squares),
        team_(team) {}

  // Solves the groups that start in [first, end).
  Piece<T> solve(size_t first, size_t end) {
    Piece<T> piece{group_from(first), group_from(end), {}, {}, {}};
    for (size_t at = piece.first; at < piece.end && !team_.stopped();) {
      size_t count = 0;
      for (const size_t limit = std::min(piece.end, at + kTile); at < limit; ++count) {
        if (count == pursuits_.size()) pursuits_.emplace_back(atoms_, gram_, batch_, capacity_);
        const size_t next = group_from(at + 1);
        pursuits_[count].start(std::exchange(at, next), next, rows_, masks_);
      }
      if (squares_) squares_->multiply(std::exchange(masks_, {}));
      while (!rows_.empty()) {
        panels_.multiply(rows_);
        rows_.clear();
        for (size_t g = 0; g < count; ++g) {
          if (pursuits_[g].running()) pursuits_[g].advance(rows_, team_);
        }
      }
      for (size_t g = 0; g < count; ++g) pursuits_[g].deliver(piece);
    }
    return piece;
  }

 private:
  static constexpr size_t kTile = 20;

  size_t group_from(size_t at) const {
    while (batch_.leads && at < batch_.count && !batch_.leads[at]) ++at;
    return at;
  }

  const Atoms<T>& atoms_;
  const GramOf<T>* const gram_;
  const Batch& batch_;
  const int capacity_;
  const Panels<T>& panels_;
  const Panels<T>* const squares_;
  const Team& team_;
  std::deque<GeneralPursuit<T>> pursuits_;
  std::vector<ExactRow<T>> rows_, masks_;
};

}  // namespace sparsecode
