// Aligned storage, and the padding that lets every loop run on whole vectors.
#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <new>

namespace sparsecode {

constexpr size_t kCacheLine = 64;

constexpr size_t divide_up(size_t n, size_t unit) { return (n + unit - 1) / unit; }
constexpr size_t round_up(size_t n, size_t unit) { return divide_up(n, unit) * unit; }

// A row length in whole cache lines.
template <class T>
constexpr size_t padded(size_t length) {
  return round_up(length, kCacheLine / sizeof(T));
}

// A distance between rows. Rows that lie a multiple of 512 bytes apart share few cache sets and
// push each other out, so those get one more line.
template <class T>
constexpr size_t row_stride(size_t length) {
  const size_t stride = padded<T>(length);
  return stride * sizeof(T) % 512 ? stride : stride + kCacheLine / sizeof(T);
}

inline void prefetch(const void* start, size_t bytes = 1) {
  for (size_t at = 0; at < bytes; at += kCacheLine) {
    __builtin_prefetch(static_cast<const char*>(start) + at);
  }
  asm volatile("");  // GCC takes a function that only prefetches for one that does nothing.
}

// An uninitialised array that starts on a cache line. A large one asks for huge pages, because
// the kernel jumps from row to row.
template <class T>
class Buffer {
 public:
  Buffer() = default;

  explicit Buffer(size_t size) : size_(size) {
    constexpr size_t kHugePage = size_t(2) << 20;
    const bool huge = size * sizeof(T) >= kHugePage;
    const size_t alignment = huge ? kHugePage : kCacheLine;
    const size_t bytes = round_up(size * sizeof(T), alignment);
    // For the many small ones of a call, malloc is several times as fast as posix_memalign.
    size_t room = bytes + alignment;
    memory_.reset(std::malloc(room));
    void* start = memory_.get();
    if (!start) throw std::bad_alloc();
    data_ = static_cast<T*>(std::align(alignment, bytes, start, room));
#ifdef MADV_HUGEPAGE
    if (huge) madvise(start, bytes, MADV_HUGEPAGE);
#endif
  }

  static Buffer zeros(size_t size) {
    Buffer buffer(size);
    std::fill_n(buffer.data(), size, T());
    return buffer;
  }

  // Makes room for `size` elements and keeps those that are there.
  void reserve(size_t size) {
    if (size > size_) grow(size);
  }

  T* data() const { return data_; }
  T& operator[](size_t i) const { return data_[i]; }
  size_t bytes() const { return size_ * sizeof(T); }

 private:
  __attribute__((noinline)) void grow(size_t size) {
    Buffer grown(std::max(size, 2 * size_));
    std::copy_n(data(), size_, grown.data());
    *this = std::move(grown);
  }

  struct Free {
    void operator()(void* memory) const { std::free(memory); }
  };
  std::unique_ptr<void, Free> memory_;
  T* data_ = nullptr;
  size_t size_ = 0;
};

// to[c][r] = from[r][c], in blocks that stay in the first-level cache.
template <class T>
void transpose(const T* from, ptrdiff_t from_stride, size_t rows, size_t columns, T* to,
               size_t to_stride) {
  constexpr size_t kBlock = 8;
  for (size_t first = 0; first < rows; first += kBlock) {
    const T* block = from + ptrdiff_t(first) * from_stride;
    const size_t height = std::min(kBlock, rows - first);
    const auto copy = [&](size_t count) {
      for (size_t c = 0; c < columns; ++c) {
        for (size_t r = 0; r < count; ++r) {
          std::memcpy(to + c * to_stride + first + r, block + ptrdiff_t(r) * from_stride + c,
                      sizeof(T));
        }
      }
    };
    height == kBlock ? copy(kBlock) : copy(height);
  }
}

}  // namespace sparsecode
