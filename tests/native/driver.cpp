// Runs the kernel without Python: problems on standard input, answers on standard output.
// test_kernel_builds.py writes and reads both. Every array has its exact size, so that a sanitizer
// sees any access past its end.
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <vector>

#include "kernel.h"
#include "vectors/simd.h"

namespace {

using namespace sparsecode;

struct Header {
  int64_t signal_length, atom_count, signal_count, itemsize, atoms_are_rows, normalize;
  int64_t ols, nonnegative, width, has_mask, has_groups, has_path, algorithm, has_exclude;
};

struct LearningHeader {
  int64_t signal_length, atom_count, signal_count, itemsize, nonnegative;
};

template <class T>
std::vector<T> take(size_t count) {
  std::vector<T> values(count);
  if (count && std::fread(values.data(), sizeof(T), count, stdin) != count) std::abort();
  return values;
}

template <class T>
void give(const std::vector<T>& values, size_t count) {
  if (count && std::fwrite(values.data(), sizeof(T), count, stdout) != count) std::abort();
}

// Answers twice: with the Gram matrix, then without.
template <class T>
void solve(const Header& header) {
  const size_t m = header.signal_length, n = header.atom_count, count = header.signal_count;
  const auto matrix = take<T>(m * n), signals = take<T>(count * m);
  const auto most = take<int32_t>(count);
  const auto absolute = take<double>(count), relative = take<double>(count);
  const auto mask = take<uint8_t>(header.has_mask * count * m);
  const auto group_starts = take<uint8_t>(header.has_groups * count);
  const auto exclude = take<int32_t>(header.has_exclude * count);
  const Algorithm algorithm = Algorithm(header.algorithm);
  const size_t penalties = (algorithm == Algorithm::kLasso) * count;
  const auto alpha = take<double>(penalties), l2 = take<double>(penalties);
  const auto steps = take<int32_t>((algorithm == Algorithm::kMatchingPursuit) * count);
  const size_t width = header.width;
  size_t room = 0, path_room = 0;
  for (const size_t atoms : most) room += atoms, path_room += atoms * (atoms + 1) / 2;

  ThreadPool pool(3, nullptr);
  const Matrix described{matrix.data(), m, n, header.atoms_are_rows != 0, sizeof(T) == 8};
  const std::unique_ptr<Kernel> kernel(new_kernel(described, header.normalize, pool));
  kernel->pack(pool);
  const std::unique_ptr<Gram> gram(kernel->new_gram(pool));
  for (const Gram* used : {gram.get(), static_cast<Gram*>(nullptr)}) {
    std::vector<int64_t> indptr(count + 1);
    std::vector<int32_t> indices(room);
    std::vector<T> coefficients(room * width), path(header.has_path * path_room * width);
    std::vector<double> norms(count);
    std::vector<uint8_t> stops(count);
    Batch batch{count,
                signals.data(),
                {most.data(), 1},
                {absolute.data(), 1},
                {relative.data(), 1},
                indptr.data(),
                indices.data(),
                coefficients.data(),
                norms.data(),
                stops.data(),
                1e4 * count};
    batch.features = {header.ols != 0, header.nonnegative != 0, int(width)};
    if (header.has_mask) batch.mask = mask.data();
    if (header.has_groups) batch.group_starts = group_starts.data();
    if (header.has_path) batch.path = path.data();
    if (header.has_exclude) batch.exclude = {exclude.data(), 1};
    batch.algorithm = algorithm;
    batch.alpha = {alpha.data(), 1}, batch.l2 = {l2.data(), 1}, batch.max_steps = {steps.data(), 1};
    kernel->encode(used, batch, pool);
    give(indptr, count + 1);
    give(indices, indptr[count]);
    give(coefficients, indptr[count] * width);
    give(norms, count);
    give(stops, count);
    give(path, path.size());
  }
}

// Adds signals and their codes to sums of zero, and then updates the atoms once.
template <class T>
void learn(const LearningHeader& header) {
  const size_t m = header.signal_length, n = header.atom_count, count = header.signal_count;
  auto atoms = take<T>(n * m);
  const auto signals = take<T>(count * m);
  const auto indptr = take<int64_t>(count + 1);
  const auto indices = take<int32_t>(indptr[count]);
  const auto coefficients = take<T>(indptr[count]);
  std::vector<double> with_codes(n * n), with_signals(n * m);
  const Statistics sums{m, n, with_codes.data(), with_signals.data()};
  ThreadPool pool(3, nullptr);
  add_statistics({count, signals.data(), coefficients.data(), indptr.data(), indices.data(),
                  sizeof(T) == 8, 1},
                 sums, pool);
  update_atoms(sums, atoms.data(), sizeof(T) == 8, header.nonnegative);
  give(with_codes, n * n);
  give(with_signals, n * m);
  give(atoms, n * m);
}

}  // namespace

// With any argument, it learns and does not solve.
int main(int argument_count, char**) {
  std::putchar(kVectorBytes);
  if (argument_count > 1) {
    for (LearningHeader header; std::fread(&header, sizeof header, 1, stdin) == 1;) {
      header.itemsize == 8 ? learn<double>(header) : learn<float>(header);
    }
    return 0;
  }
  for (Header header; std::fread(&header, sizeof header, 1, stdin) == 1;) {
    header.itemsize == 8 ? solve<double>(header) : solve<float>(header);
  }
}
