// Runs the kernel without Python: problems on standard input, answers on standard output.
// test_kernel_builds.py writes and reads both. Every array has its exact size, so that a sanitizer
// sees any access past its end.
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <numeric>
#include <vector>

#include "kernel.h"
#include "simd.h"

namespace {

using namespace sparsecode;

struct Header {
  int64_t signal_length, atom_count, signal_count, itemsize, atoms_are_rows, normalize;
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

// The other pursuits, for the sanitizers' sake. tests/pursuits checks their answers.
template <class T>
void try_variants(const Kernel& kernel, const Gram* gram, Batch batch, size_t m, size_t n,
                  Team& team) {
  std::vector<uint8_t> mask(batch.count * m), leads(batch.count);
  for (size_t i = 0; i < mask.size(); ++i) mask[i] = i % 3 > 0;
  for (size_t b = 0; b < batch.count; ++b) leads[b] = b % 3 == 0;
  std::vector<int32_t> most(batch.count);
  size_t room = 0, path_room = 0;
  for (size_t b = 0; b < batch.count; ++b) {
    most[b] = std::min<int32_t>({batch.most_atoms[b], 10, int32_t(n / 2)});
    room += most[b], path_room += most[b] * (most[b] + 1) / 2;
  }
  for (int kind = 0; kind < 4; ++kind) {
    const int width = kind == 3 && n % 2 == 0 ? 2 : 1;
    std::vector<T> coefficients(room * width), path(path_room * width);
    batch.most_atoms = {most.data(), 1};
    batch.coefficients = coefficients.data();
    batch.variant = {kind % 2 == 1, kind == 2, width};
    batch.mask = kind == 0 ? mask.data() : nullptr;
    batch.leads = kind == 1 ? leads.data() : nullptr;
    batch.path = kind == 2 ? nullptr : path.data();
    kernel.encode(gram, batch, team);
  }
}

// Answers twice: with the Gram matrix, then without.
template <class T>
void solve(const Header& header) {
  const size_t m = header.signal_length, n = header.atom_count, count = header.signal_count;
  const auto matrix = take<T>(m * n), signals = take<T>(count * m);
  const auto most = take<int32_t>(count);
  const auto absolute = take<double>(count), relative = take<double>(count);
  const size_t room = std::accumulate(most.begin(), most.end(), size_t(0));

  Team team(3, nullptr);
  const Matrix described{matrix.data(), m, n, header.atoms_are_rows != 0, sizeof(T) == 8};
  const std::unique_ptr<Kernel> kernel(new_kernel(described, header.normalize, team));
  const std::unique_ptr<Gram> gram(kernel->new_gram(team));
  for (const Gram* used : {gram.get(), static_cast<Gram*>(nullptr)}) {
    std::vector<int64_t> indptr(count + 1);
    std::vector<int32_t> indices(room);
    std::vector<T> coefficients(room);
    std::vector<double> norms(count);
    std::vector<uint8_t> stops(count);
    const Batch batch{count,
                      signals.data(),
                      {most.data(), 1},
                      {absolute.data(), 1},
                      {relative.data(), 1},
                      indptr.data(),
                      indices.data(),
                      coefficients.data(),
                      norms.data(),
                      stops.data()};
    kernel->encode(used, batch, team);
    give(indptr, count + 1);
    give(indices, indptr[count]);
    give(coefficients, indptr[count]);
    give(norms, count);
    give(stops, count);
    if (m * n < 6000 && count < 10) try_variants<T>(*kernel, used, batch, m, n, team);
  }
}

}  // namespace

int main() {
  std::putchar(kVectorBytes);
  for (Header header; std::fread(&header, sizeof header, 1, stdin) == 1;) {
    header.itemsize == 8 ? solve<double>(header) : solve<float>(header);
  }
}
