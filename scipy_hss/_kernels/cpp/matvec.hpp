// A whole decomposition times one vector.
//
// It has threads of its own: Python's take longer to start than most such products do.
#pragma once

#include <atomic>
#include <system_error>
#include <thread>

#include "gemv.hpp"

namespace hss {

// Call body(task, thread) for every task, in order as threads come free. A task may
// wait for earlier ones, and must not throw.
template <class Body>
void in_parallel(Index tasks, Index threads, Body body) {
  std::atomic<Index> next{0};
  const auto work = [&](Index thread) {
    for (Index task = next++; task < tasks; task = next++) body(task, thread);
  };
  std::vector<std::thread> helpers;
  helpers.reserve(threads);
  for (Index k = 1; k < threads; ++k) {
    try {
      helpers.emplace_back(work, k);
    } catch (const std::system_error&) {
      break;  // The threads that did start share the tasks.
    }
  }
  work(0);
  for (std::thread& helper : helpers) helper.join();
}

constexpr Index STREAMS = 4;

// A block-diagonal matrix, as runs of blocks of one shape.
struct BlockDiagonal {
  struct Run {
    Stack stack;
    double sign;              // Of its imaginary parts; 0 if it has none.
    Index node, row, column;  // Where it begins.
  };
  std::vector<Run> runs;
  Index nodes = 0, rows = 0, columns = 0, largest = 0;

  void append(const Stack& stack, double sign) {
    runs.push_back({stack, sign, nodes, rows, columns});
    nodes += stack.count;
    rows += stack.count * stack.rows;
    columns += stack.count * stack.columns;
    largest = std::max({largest, stack.rows, stack.columns});
  }

  // Set y to the product with x on some nodes, or add that. An entry has K doubles.
  template <Index K>
  void apply(Index first, Index last, const Double* x, Double* y, bool add,
             double* work) const {
    auto run = std::partition_point(runs.begin(), runs.end(), [&](const Run& r) {
      return r.node + r.stack.count <= first;
    });
    for (; run != runs.end() && run->node < last; ++run) {
      const Stack& stack = run->stack;
      const Index start = std::max<Index>(first - run->node, 0);
      const Index stop = std::min(last - run->node, stack.count);
      const Double* from = x + K * (run->column + start * stack.columns);
      Double* to = y + K * (run->row + start * stack.rows);
      if (!add) std::memset(to, 0, sizeof(double) * K * (stop - start) * stack.rows);
      if (stack.rows == 0 || stack.columns == 0) continue;
      const Index step = (stop - start) / STREAMS;
      for (Index k = 0; start + k < stop; ++k) {
        if (k == step) k = STREAMS * step;  // A few blocks are left to go alone.
        if (start + k == stop) break;
        const Products of{block_of(stack, start + k), from + K * k * stack.columns,
                          to + K * k * stack.rows,    step * stack.strides[0],
                          K * step * stack.columns,   K * step * stack.rows};
        if constexpr (K == 1) {
          k < step ? add_gemv<STREAMS>(of) : add_gemv<1>(of);
        } else {
          k < step ? add_gemv<STREAMS>(of, run->sign, work)
                   : add_gemv<1>(of, run->sign, work);
        }
      }
    }
  }
};

// One level of the matrix D + down · (the next level) · up.
struct Factors {
  BlockDiagonal D, down, up;
};

// y = A x, for x and y of n × K doubles: real (K = 1) or complex (K = 2). A task is a
// subtree of `height` levels, and one thread does the levels above.
template <Index K>
void matvec(const std::vector<Factors>& levels, const Double* x, Double* y,
            Index height, Index threads) {
  const auto count = static_cast<Index>(levels.size());
  Index inner = 0;
  Index room = 0;
  for (const Factors& level : levels) {
    inner += 2 * K * level.up.rows;
    room = std::max(room, 4 * STREAMS * std::max(level.D.largest, level.up.largest));
  }
  const std::unique_ptr<double[]> storage(new double[inner + threads * room + 1]);
  struct Vectors {
    const Double* in;
    Double* out;
  };
  std::vector<Vectors> on{{x, y}};
  double* unused = storage.get();
  for (const Factors& level : levels) {
    on.push_back({unused, unused + K * level.up.rows});
    unused += 2 * K * level.up.rows;
  }

  // Both passes take the levels from `low` to `high`, below node `task` of `high`.
  const auto up = [&](Index low, Index high, Index task, Index thread) {
    for (Index l = low; l <= high; ++l)
      levels[l].up.apply<K>(task << (high - l), (task + 1) << (high - l), on[l].in,
                            const_cast<Double*>(on[l + 1].in), false,
                            unused + thread * room);
  };
  const auto down = [&](Index low, Index high, Index task, Index thread) {
    for (Index l = high; l >= low; --l) {
      const Index first = task << (high - l);
      const Index last = (task + 1) << (high - l);
      double* work = unused + thread * room;
      levels[l].D.apply<K>(first, last, on[l].in, on[l].out, false, work);
      levels[l].down.apply<K>(first, last, on[l + 1].out, on[l].out, true, work);
    }
  };
  const Index top = std::min(height, count) - 1;
  const Index tasks = levels[top].D.nodes;
  std::atomic<Index> done{0};
  in_parallel(2 * tasks + 1, std::min(threads, tasks), [&](Index task, Index thread) {
    while (task >= tasks && done < std::min(task, tasks + 1)) std::this_thread::yield();
    if (task < tasks) {
      up(0, top, task, thread);
    } else if (task == tasks) {
      up(top + 1, count - 1, 0, thread);
      down(top + 1, count - 1, 0, thread);
    } else {  // Backwards, as the bases that were read last are still in the cache.
      down(0, top, 2 * tasks - task, thread);
    }
    ++done;
  });
}

}  // namespace hss
