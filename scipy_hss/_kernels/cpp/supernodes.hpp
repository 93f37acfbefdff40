// The structure of a sparse matrix's triangular factors, for any values on its pattern.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "lanes.hpp"

namespace hss {

using Indices = std::vector<Index>;

// A supernode is a run of columns of L that share their rows. Its values are a panel,
// stored by columns. Its first rows are its own columns, and all are in order.
struct Supernode {
  Index first, width, height;
  Index rows;    // Where its rows begin in `Supernodes::rows`.
  Index offset;  // Where its panel begins among the values.
};

struct Supernodes {
  std::vector<Supernode> nodes;
  Indices rows;
  Indices position;  // Where each of the matrix's rows is eliminated.
  Indices owner;     // The supernode of each such place.
  Index size = 0, tallest = 0;

  [[nodiscard]] Index n() const { return static_cast<Index>(owner.size()); }
  [[nodiscard]] const Index* rows_of(const Supernode& s) const { return &rows[s.rows]; }

  // Where an entry is among the values, or -1. Those of Uᵀ follow those of L.
  [[nodiscard]] Index locate(Index i, Index j) const {
    const Index row = std::max(position[i], position[j]);
    const Index column = std::min(position[i], position[j]);
    const Supernode& s = nodes[owner[column]];
    const Index* begin = rows_of(s);
    const Index k = std::lower_bound(begin, begin + s.height, row) - begin;
    if (k == s.height || begin[k] != row) return -1;
    return s.offset + (column - s.first) * s.height + k +
           (row == position[i] ? 0 : size);
  }
};

// Wider panels gain little in BLAS, and lose more in their own diagonal blocks.
constexpr Index WIDEST = 64;
// A subtree of up to this many columns is one supernode, whatever zeros that stores.
constexpr Index SMALL_SUBTREE = 8;

// A symmetric pattern by rows, in an order of elimination.
struct Pattern {
  const Index *pointers, *indices;
  Indices order, position;

  template <class Visit>
  void neighbours(Index k, Visit visit) const {
    for (Index p = pointers[order[k]]; p < pointers[order[k] + 1]; ++p)
      visit(position[indices[p]]);
  }

  void invert_order() {
    position.resize(order.size());
    for (std::size_t k = 0; k < order.size(); ++k) position[order[k]] = Index(k);
  }
};

// Liu's algorithm. A root has the parent n.
inline Indices elimination_tree(const Pattern& a, Index n) {
  Indices parent(n, n), ancestor(n, n);
  for (Index k = 0; k < n; ++k)
    a.neighbours(k, [&](Index i) {
      for (Index next = 0; i < k; i = next) {
        next = ancestor[i];
        ancestor[i] = k;
        if (next == n) parent[i] = k;
      }
    });
  return parent;
}

inline Indices subtree_sizes(const Indices& parent, Index n) {
  Indices sizes(n + 1, 1);
  for (Index k = 0; k < n; ++k) sizes[parent[k]] += sizes[k];
  return sizes;
}

// Make every subtree a run of columns, which changes no fill.
inline void postorder(Pattern& a, Index n) {
  const Indices parent = elimination_tree(a, n), sizes = subtree_sizes(parent, n);
  Indices end(n + 1, n), order(n);
  for (Index k = n - 1; k >= 0; --k) {
    end[k] = end[parent[k]] - 1;
    end[parent[k]] -= sizes[k];
    order[end[k]] = a.order[k];
  }
  a.order = order;
  a.invert_order();
}

// The entries in each column of L. Row k has those on the paths from its neighbours.
inline Indices column_counts(const Pattern& a, const Indices& parent, Index n) {
  Indices counts(n, 1), seen(n, -1);
  for (Index k = 0; k < n; ++k)
    a.neighbours(k, [&](Index i) {
      for (; i < k && seen[i] != k; i = parent[i]) {
        seen[i] = k;
        ++counts[i];
      }
    });
  return counts;
}

// Return the first column of each supernode, and then n.
inline Indices partition(const Pattern& a, Index n) {
  const Indices parent = elimination_tree(a, n), sizes = subtree_sizes(parent, n);
  const Indices counts = column_counts(a, parent, n);
  Indices starts{0};
  for (Index k = 0; k < n; starts.push_back(++k)) {
    const Index first = k;
    while (parent[k] < n && sizes[parent[k]] <= SMALL_SUBTREE &&
           parent[k] + 1 - sizes[parent[k]] == first)
      k = parent[k];
    Index entries = std::accumulate(&counts[first], &counts[k] + 1, Index{0});
    // A parent joins while the zeros stay few beside the overhead of one more panel.
    for (; k + 1 < n && parent[k] == k + 1 && k + 1 - first < WIDEST; ++k) {
      const Index width = k + 2 - first;
      const Index stored = width * (width - 1) / 2 + width * counts[k + 1];
      entries += counts[k + 1];
      if (stored - entries > 48 + entries / 8) break;
    }
  }
  return starts;
}

inline Supernodes analyse(Pattern a) {
  const auto n = static_cast<Index>(a.order.size());
  postorder(a, n);
  const Indices starts = partition(a, n);
  const auto count = static_cast<Index>(starts.size()) - 1;
  Supernodes out{{}, {}, a.position, Indices(n)};
  for (Index s = 0; s < count; ++s)
    std::fill(out.owner.begin() + starts[s], out.owner.begin() + starts[s + 1], s);

  // A supernode has the rows of its own entries, and those that its children pass on.
  Indices child(count, -1), sibling(count, -1), seen(n, -1);
  for (Index s = 0; s < count; ++s) {
    const Index first = starts[s], width = starts[s + 1] - first;
    const auto begin = static_cast<Index>(out.rows.size());
    const auto add = [&](Index row) {
      if (row < first || seen[row] == s) return;
      seen[row] = s;
      out.rows.push_back(row);
    };
    for (Index k = first; k < first + width; ++k) {
      add(k);
      a.neighbours(k, add);
    }
    for (Index c = child[s]; c >= 0; c = sibling[c])
      for (Index i = 0; i < out.nodes[c].height; ++i)
        add(out.rows[out.nodes[c].rows + i]);
    std::sort(out.rows.begin() + begin, out.rows.end());
    const Index height = static_cast<Index>(out.rows.size()) - begin;
    out.nodes.push_back({first, width, height, begin, out.size});
    out.size += width * height;
    out.tallest = std::max(out.tallest, height);
    if (height > width) {
      Index& eldest = child[out.owner[out.rows[begin + width]]];
      sibling[s] = eldest;
      eldest = s;
    }
  }
  return out;
}

}  // namespace hss
