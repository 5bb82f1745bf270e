// The kernel's interface. docs/kernel.md explains the method and the order to read the files in.
#pragma once

#include <cstddef>
#include <cstdint>

#include "threads/thread_pool.h"

namespace sparsecode {

// The values are those of `Stop` in codes.py.
enum Stop : uint8_t {
  kResidual,
  kSparsity,
  kExhausted,
  kOptimal,
  kOverflow,
  kNotFinite,
  kOutOfDigits,
  kRunning
};

// A user's dictionary, contiguous and row-major.
struct Matrix {
  const void* data;
  size_t signal_length, atom_count;
  bool atoms_are_rows, is_double;
};

// One value for each signal, or with a step of 0 the same for all.
template <class T>
struct PerSignal {
  const T* data;
  size_t step;
  const T& operator[](size_t signal) const { return data[signal * step]; }
};

enum class Algorithm { kOmp, kLasso, kSimplex, kMatchingPursuit };

// What differs from the plain algorithm.
struct Features {
  bool ols = false, nonnegative = false;
  int width = 1;  // 2 for complex numbers: atoms 2j and 2j + 1 are a and i × a, and count as one.
};

struct Batch {
  size_t count;
  const void* signals;  // Contiguous rows, in the dictionary's precision.
  PerSignal<int32_t> max_atoms;
  PerSignal<double> max_residual, max_relative_residual;

  // The answer, in compressed rows, with room for the sum of `max_atoms`.
  int64_t* indptr;
  int32_t* indices;
  void* coefficients;
  double* residual_norms;
  uint8_t* stops;

  double cycles;  // About how long it takes on one core. It only decides how to share the work.

  Features features{};
  const uint8_t* mask = nullptr;          // Like `signals`, which are zero where it is.
  const uint8_t* group_starts = nullptr;  // For each signal, whether it is the first of a group.
  void* path = nullptr;                   // Room for the coefficients after each step.
  // An atom this near the picked atoms' span counts as dependent, even if the precision can tell.
  double min_distance = 0;
  PerSignal<int32_t> exclude{};  // An atom that the signal may not use, or −1. It may have no data.

  Algorithm algorithm = Algorithm::kOmp;
  PerSignal<double> alpha{}, l2{};  // For the Lasso. A negative alpha means that none was given.
  PerSignal<int32_t> max_steps{};   // For matching pursuit.
};

// Where the prepared atoms lie; see `Atoms`.
struct AtomsView {
  const void *values, *energies, *weights;
  const int32_t* exponents;
  size_t stride, bytes;
};

struct Gram {
  virtual ~Gram() = default;
};

// A prepared dictionary. Once packed it never changes, so any number of threads may use it at once.
struct Kernel {
  virtual ~Kernel() = default;
  // It must be called before `new_gram` and `encode`.
  virtual void pack(ThreadPool& pool) = 0;
  virtual AtomsView view() const = 0;
  virtual size_t gram_bytes() const = 0;
  virtual bool all_finite(const void* values, size_t count) const = 0;
  virtual Gram* new_gram(ThreadPool& pool) const = 0;
  // `gram` is null, or comes from this kernel's `new_gram`.
  virtual void encode(const Gram* gram, const Batch& batch, ThreadPool& pool) const = 0;
};

Kernel* new_kernel(const Matrix& matrix, bool normalize, ThreadPool& pool);

// A dictionary and signals of which only the inner products are known.
struct Products {
  const void* gram;  // AᵀA, contiguous.
  size_t atom_count;
  bool is_double;
  const double* lengths;   // ‖atom‖
  const double* energies;  // ‖y‖², for each signal; infinite if it is not known.
  double epsilon;          // Of the precision that the products were computed in.
};

// OMP by plain |⟨r, atom⟩|. The batch's signals are rows of Aᵀy, and they and the codes are
// float64. A signal stops as `kNotFinite` if it shows the Gram matrix not to be one.
void encode_products(const Products& products, const Batch& batch, ThreadPool& pool);

// What learning keeps of the signals Y that it has seen, and of their codes X. Both are contiguous.
struct Statistics {
  size_t signal_length, atom_count;
  double *with_codes, *with_signals;  // XᵀX and XᵀY
};

// Signals with their codes in compressed rows. Both are multiplied by `scale` before they count.
struct CodedSignals {
  size_t count;
  const void *signals, *coefficients;
  const int64_t* indptr;
  const int32_t* indices;
  bool is_double;
  double scale;
};

void add_statistics(const CodedSignals& batch, const Statistics& sums, ThreadPool& pool);

// Improves the atoms, which are contiguous rows of length 1, in place.
void update_atoms(const Statistics& sums, void* atoms, bool is_double, bool nonnegative);

// Whether this processor runs the build for "avx512", "avx2" or "baseline".
bool cpu_supports(const char* target);

}  // namespace sparsecode
