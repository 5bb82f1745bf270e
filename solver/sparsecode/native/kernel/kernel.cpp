#include "kernel.h"

#include <stdexcept>
#include <string_view>

#include "algorithms/block_pivoting.h"
#include "algorithms/general_omp_worker.h"
#include "algorithms/lane_ols.h"
#include "algorithms/lane_omp.h"
#include "algorithms/lane_pursuit.h"
#include "algorithms/lasso.h"
#include "algorithms/matching_pursuit.h"
#include "algorithms/omp_from_products.h"
#include "algorithms/omp_worker.h"
#include "algorithms/simplex.h"

namespace sparsecode {
namespace {

template <class T>
class KernelOf final : public Kernel {
 public:
  KernelOf(const Matrix& matrix, bool normalize, ThreadPool& pool)
      : atoms_(matrix, normalize, pool) {}

  void pack(ThreadPool& pool) override {
    if (!atoms_.is_packed) atoms_.pack(pool);
  }

  AtomsView view() const override {
    return {atoms_.values.data(),    atoms_.energies.data(), atoms_.weights.data(),
            atoms_.exponents.data(), atoms_.stride,          atoms_.bytes()};
  }

  size_t gram_bytes() const override { return GramOf<T>::bytes_for(atoms_); }

  bool all_finite(const void* values, size_t count) const override {
    const T* first = static_cast<const T*>(values);
    return !std::count_if(first, first + count, [](T value) { return !std::isfinite(value); });
  }

  Gram* new_gram(ThreadPool& pool) const override {
    check_packed();
    return new GramOf<T>(atoms_, pool);
  }

  void encode(const Gram* gram, const Batch& batch, ThreadPool& pool) const override {
    check_packed();
    ResultBuffer<T> results(batch);
    if (batch.count == 0) return;
    const Plan plan(atoms_, gram && !batch.mask, batch, pool);
    const auto* ours = batch.mask ? nullptr : static_cast<const GramOf<T>*>(gram);
    const auto run_workers = [&](auto new_worker) {
      pool.run(divide_up(batch.count, plan.task), batch.cycles, [&] {
        auto worker = new_worker();
        for (size_t task; pool.next(task);) {
          results.add(
              worker.solve(task * plan.task, std::min(batch.count, (task + 1) * plan.task)));
        }
      });
    };
    const Features& features = batch.features;
    const bool general = features.nonnegative || features.width > 1 || batch.group_starts;
    LazyPanels<T> panels(atoms_, false), squares(atoms_, true);
    const auto mask_energies = [&] {
      return batch.mask && atoms_.normalized ? squares.get() : nullptr;
    };
    const auto run_active_set = [&](auto general) {
      using General = decltype(general);
      constexpr int kNarrow = round_up(4, kLanes<double>),
                    kWide = round_up(kMaxPivotedAtoms, kLanes<double>);
      if (batch.mask || atoms_.count > kMaxPivotedAtoms) return run_workers(general);
      if (atoms_.count <= kNarrow)
        return run_workers(
            [&] { return PivotingWorker<T, kNarrow, General>(atoms_, batch, general); });
      run_workers([&] { return PivotingWorker<T, kWide, General>(atoms_, batch, general); });
    };
    switch (batch.algorithm) {
      case Algorithm::kLasso:
        return run_active_set([&] {
          return TileWorker<T, Lasso<T>>(atoms_, ours, batch, plan, pool, mask_energies());
        });
      case Algorithm::kSimplex:
        return run_active_set(
            [&] { return TileWorker<T, Simplex<T>>(atoms_, ours, batch, plan, pool, nullptr); });
      case Algorithm::kMatchingPursuit:
        return run_workers([&] {
          return TileWorker<T, MatchingPursuit<T>>(atoms_, ours, batch, plan, pool,
                                                   mask_energies());
        });
      case Algorithm::kOmp:
        break;
    }
    const auto omp = [&] { return OmpWorker<T>(atoms_, ours, batch, plan, pool); };
    const auto general_omp = [&] {
      return GeneralOmpWorker<T>(atoms_, ours, batch, plan.capacity, *panels.get(),
                                 batch.mask ? squares.get() : nullptr, pool);
    };
    const auto lane_omp = [&](auto fallback) {
      return LaneWorker<T, LaneOmp<T>, decltype(fallback)>(
          atoms_, ours, batch, plan, pool, {atoms_, mask_energies(), plan}, fallback);
    };
    const auto lane_ols = [&] {
      return LaneWorker<T, LaneOls<T>, decltype(general_omp)>(
          atoms_, ours, batch, plan, pool, typename LaneOls<T>::Products(*panels.get()),
          general_omp);
    };
    // The choice depends on the dictionary and the features alone, so no signal's bits depend on
    // its batch.
    if (general || (features.ols && (batch.mask || batch.exclude.data || !atoms_.fitted_in_lanes)))
      return run_workers(general_omp);
    if (features.ols) return run_workers(lane_ols);
    if (batch.mask) return run_workers([&] { return lane_omp(general_omp); });
    if (atoms_.fitted_in_lanes) return run_workers([&] { return lane_omp(omp); });
    run_workers(omp);
  }

 private:
  void check_packed() const {
    if (!atoms_.is_packed) throw std::logic_error("the atoms have not been packed");
  }

  Atoms<T> atoms_;
};

}  // namespace

Kernel* new_kernel(const Matrix& matrix, bool normalize, ThreadPool& pool) {
  if (matrix.is_double) return new KernelOf<double>(matrix, normalize, pool);
  return new KernelOf<float>(matrix, normalize, pool);
}

void encode_products(const Products& products, const Batch& batch, ThreadPool& pool) {
  ResultBuffer<double> results(batch);
  if (batch.count == 0) return;
  const double steps = std::min(batch.max_atoms[0], 64) + 2;
  const double cycles = double(products.atom_count) * steps * steps / 8 + 200 * steps;
  const size_t task = size_t(1 + 1e5 / cycles);
  pool.run(divide_up(batch.count, task), cycles * batch.count, [&] {
    OmpFromProducts pursuit(products, batch, pool);
    for (size_t n; pool.next(n);) {
      results.add(pursuit.solve(n * task, std::min(batch.count, (n + 1) * task)));
    }
  });
}

bool cpu_supports(const char* name) {
  const std::string_view target = name;
#if defined(__x86_64__)
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (target == "avx2") return avx2;
  if (target == "avx512") {
    return avx2 && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vnni");
  }
#endif
  return target == "baseline";
}

}  // namespace sparsecode
