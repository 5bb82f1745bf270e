#include "kernel.h"

#include <stdexcept>
#include <string_view>

#include "algorithms/encoder.h"
#include "algorithms/omp_from_products.h"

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
    batch.indptr[0] = 0;
    if (batch.count) Encoder<T>(atoms_, static_cast<const GramOf<T>*>(gram), batch, pool).encode();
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
  batch.indptr[0] = 0;
  if (batch.count == 0) return;
  ResultBuffer<double> results(batch);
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
