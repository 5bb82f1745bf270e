// Threads for one call. They start and end with it, so nothing is shared between calls and
// nothing is left to break in a forked child.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <future>
#include <system_error>
#include <vector>

namespace sparsecode {

struct Interrupted : std::exception {};

class ThreadPool {
 public:
  // `interrupted`, which may be null, is asked on the calling thread during long work.
  ThreadPool(int limit, bool (*interrupted)()) : limit_(limit), interrupted_(interrupted) {}

  // How many threads are worth starting for work of about this many processor cycles.
  size_t size_for(double cycles) const {
    return size_t(std::clamp(cycles / kCyclesForAThread, 1.0, double(limit_)));
  }

  // Runs `work` on each thread; each takes tasks with `next` until none is left.
  template <class Work>
  void run(size_t tasks, double cycles, const Work& work) {
    tasks_ = tasks;
    taken_ = 0;
    const auto guarded = [&] {
      try {
        work();
      } catch (...) {
        stopped_ = true;
        throw;
      }
    };
    // During long work the calling thread takes no tasks, and only polls `interrupted`.
    const bool watch = interrupted_ && cycles > kCyclesToWatch;
    const size_t size = std::min(size_for(cycles), tasks);
    std::vector<std::future<void>> threads;
    try {
      while (threads.size() + !watch < size) {
        threads.push_back(std::async(std::launch::async, guarded));
      }
    } catch (const std::system_error&) {
      // The process may start no more threads; those that run take all the tasks.
    }
    if (!watch || threads.empty()) guarded();
    for (auto& thread : threads) {
      while (thread.wait_for(std::chrono::milliseconds(50)) != std::future_status::ready) {
        if (watch && !stopped_ && interrupted_()) stopped_ = true;
      }
      thread.get();
    }
    if (stopped_) throw Interrupted();
  }

  bool next(size_t& task) {
    task = taken_.fetch_add(1, std::memory_order_relaxed);
    return task < tasks_ && !stopped();
  }

  bool stopped() const { return stopped_.load(std::memory_order_relaxed); }

 private:
  static constexpr double kCyclesForAThread = 3e5;
  static constexpr double kCyclesToWatch = 1e8;

  const int limit_;
  bool (*const interrupted_)();
  size_t tasks_ = 0;
  alignas(64) std::atomic<size_t> taken_{0};
  alignas(64) std::atomic<bool> stopped_{false};
};

}  // namespace sparsecode
