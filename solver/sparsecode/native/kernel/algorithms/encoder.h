// Chooses the worker for a batch's algorithm and features, and runs one on each thread.
//
// The choice depends on the dictionary and the features alone, so no signal's bits depend on its
// batch.
#pragma once

#include "algorithms/block_pivoting.h"
#include "algorithms/general_omp_worker.h"
#include "algorithms/lane_ols.h"
#include "algorithms/lane_omp.h"
#include "algorithms/lane_pursuit.h"
#include "algorithms/lasso.h"
#include "algorithms/matching_pursuit.h"
#include "algorithms/omp_worker.h"
#include "algorithms/simplex.h"

namespace sparsecode {

template <class T>
class Encoder {
 public:
  // The batch must not be empty. A mask changes the atoms, so it makes the Gram matrix useless.
  Encoder(const Atoms<T>& atoms, const GramOf<T>* gram, const Batch& batch, ThreadPool& pool)
      : atoms_(atoms),
        gram_(batch.mask ? nullptr : gram),
        batch_(batch),
        pool_(pool),
        plan_(atoms, gram_, batch, pool),
        results_(batch),
        panels_(atoms, false),
        squares_(atoms, true) {}

  void encode() {
    switch (batch_.algorithm) {
      case Algorithm::kOmp:
        return encode_omp();
      case Algorithm::kLasso:
        return encode_active_set([&] { return tile_worker<Lasso<T>>(squares_for_weights()); });
      case Algorithm::kSimplex:
        return encode_active_set([&] { return tile_worker<Simplex<T>>(nullptr); });
      case Algorithm::kMatchingPursuit:
        return run([&] { return tile_worker<MatchingPursuit<T>>(squares_for_weights()); });
    }
  }

 private:
  void encode_omp() {
    const auto plain = [&] { return OmpWorker<T>(atoms_, gram_, batch_, plan_, pool_); };
    const auto general = [&] {
      return GeneralOmpWorker<T>(atoms_, gram_, batch_, plan_.capacity, *panels_.get(),
                                 batch_.mask ? squares_.get() : nullptr, pool_);
    };
    const Features& features = batch_.features;
    if (features.nonnegative || features.width > 1 || batch_.group_starts) return run(general);
    if (features.ols) {
      if (batch_.mask || batch_.exclude.data || !atoms_.fitted_in_lanes) return run(general);
      return run([&] { return ols_lane_worker(general); });
    }
    if (batch_.mask) return run([&] { return omp_lane_worker(general); });
    if (atoms_.fitted_in_lanes) return run([&] { return omp_lane_worker(plain); });
    run(plain);
  }

  // With few atoms block pivoting comes first, and leaves only some signals to the general worker.
  template <class NewGeneral>
  void encode_active_set(NewGeneral general) {
    constexpr int kNarrow = round_up(4, kLanes<double>);
    constexpr int kWide = round_up(kMaxPivotedAtoms, kLanes<double>);
    if (batch_.mask || atoms_.count > kMaxPivotedAtoms) return run(general);
    if (atoms_.count <= kNarrow)
      return run([&] { return PivotingWorker<T, kNarrow, NewGeneral>(atoms_, batch_, general); });
    run([&] { return PivotingWorker<T, kWide, NewGeneral>(atoms_, batch_, general); });
  }

  template <class NewWorker>
  void run(NewWorker new_worker) {
    pool_.run(divide_up(batch_.count, plan_.task), batch_.cycles, [&] {
      auto worker = new_worker();
      for (size_t task; pool_.next(task);) {
        const size_t first = task * plan_.task;
        results_.add(worker.solve(first, std::min(batch_.count, first + plan_.task)));
      }
    });
  }

  template <class Pursuit>
  TileWorker<T, Pursuit> tile_worker(const Panels<T>* squares) {
    return {atoms_, gram_, batch_, plan_, pool_, squares};
  }

  template <class NewFallback>
  LaneWorker<T, LaneOmp<T>, NewFallback> omp_lane_worker(NewFallback fallback) {
    return {atoms_, gram_, batch_, plan_, pool_, {atoms_, squares_for_weights(), plan_}, fallback};
  }

  template <class NewFallback>
  LaneWorker<T, LaneOls<T>, NewFallback> ols_lane_worker(NewFallback fallback) {
    using Products = typename LaneOls<T>::Products;
    return {atoms_, gram_, batch_, plan_, pool_, Products(*panels_.get()), fallback};
  }

  // Null unless a mask changes the atoms' weights.
  const Panels<T>* squares_for_weights() {
    return batch_.mask && atoms_.normalized ? squares_.get() : nullptr;
  }

  const Atoms<T>& atoms_;
  const GramOf<T>* const gram_;
  const Batch& batch_;
  ThreadPool& pool_;
  const Plan plan_;
  ResultBuffer<T> results_;
  LazyPanels<T> panels_, squares_;
};

}  // namespace sparsecode
