#include "kernel.h"

#include <string_view>

#include "from_products.h"
#include "general_worker.h"
#include "worker.h"

namespace sparsecode {
namespace {

template <class T>
class KernelOf final : public Kernel {
 public:
  KernelOf(const Matrix& matrix, bool normalize, Team& team) : atoms_(matrix, normalize, team) {}

  AtomsView view() const override {
    return {atoms_.values.data(),    atoms_.energies.data(), atoms_.weights.data(),
            atoms_.exponents.data(), atoms_.stride,          atoms_.bytes()};
  }

  size_t gram_bytes() const override { return GramOf<T>::bytes_for(atoms_.count); }

  bool all_finite(const void* values, size_t count) const override {
    const T* first = static_cast<const T*>(values);
    return !std::count_if(first, first + count, [](T value) { return !std::isfinite(value); });
  }

  Gram* new_gram(Team& team) const override { return new GramOf<T>(atoms_, team); }

  void encode(const Gram* gram, const Batch& batch, Team& team) const override {
    Ledger<T> ledger(batch);
    if (batch.count == 0) return;
    const Plan plan(atoms_, gram && !batch.mask, batch, team);
    const auto* ours = static_cast<const GramOf<T>*>(gram);
    const auto share_out = [&](auto new_worker) {
      team.run(divide_up(batch.count, plan.task), plan.cycles, [&] {
        auto worker = new_worker();
        for (size_t task; team.next(task);) {
          ledger.enter(
              worker.solve(task * plan.task, std::min(batch.count, (task + 1) * plan.task)));
        }
      });
    };
    if (batch.plain()) return share_out([&] { return Worker<T>(atoms_, ours, batch, plan, team); });
    const Panels<T> panels(atoms_, false);
    const auto squares = batch.mask ? std::make_unique<Panels<T>>(atoms_, true) : nullptr;
    share_out([&] {
      return GeneralWorker<T>(atoms_, ours, batch, plan.capacity, panels, squares.get(), team);
    });
  }

 private:
  const Atoms<T> atoms_;
};

}  // namespace

Kernel* new_kernel(const Matrix& matrix, bool normalize, Team& team) {
  if (matrix.is_double) return new KernelOf<double>(matrix, normalize, team);
  return new KernelOf<float>(matrix, normalize, team);
}

void encode_products(const Products& products, const Batch& batch, Team& team) {
  Ledger<double> ledger(batch);
  if (batch.count == 0) return;
  const double steps = std::min(batch.most_atoms[0], 64) + 2;
  const double cycles = double(products.atom_count) * steps * steps / 8 + 200 * steps;
  const size_t task = size_t(1 + 1e5 / cycles);
  team.run(divide_up(batch.count, task), cycles * batch.count, [&] {
    PursuitFromProducts pursuit(products, batch, team);
    for (size_t n; team.next(n);) {
      ledger.enter(pursuit.solve(n * task, std::min(batch.count, (n + 1) * task)));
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
