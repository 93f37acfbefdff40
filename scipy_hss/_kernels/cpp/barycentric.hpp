// Piecewise polynomial interpolation, a point in each lane; the twin of barycentric.py.
#pragma once

#include "block.hpp"

namespace hss {

// `nodes` and `weights` have k entries, `values` is (panels, k, functions), and `out`
// is count × functions. `places` is count × 2: a panel, and a position in it.
inline void barycentric(const Double* nodes, const Double* weights, const Stack& values,
                        const Double* places, const Block& out) {
  const Matrix<Real> terms(values.rows);
  for (Index first = 0; first < out.rows; first += LANES) {
    Real position{};
    const Double* panels[LANES] = {};
    for (Index lane = 0; lane < LANES; ++lane) {
      const Double* place = places + 2 * std::min(first + lane, out.rows - 1);
      panels[lane] = values.node(static_cast<Index>(place[0]));
      position[lane] = place[1];
    }
    Real total{};
    for (Index k = 0; k < values.rows; ++k) {
      terms(k, 0) = weights[k] / (position - nodes[k] + 1e-100);
      total += terms(k, 0);
    }
    terms.scale(1 / total);
    for (Index j = 0; j < out.columns; ++j) {
      Real sum{};
      for (Index k = 0; k < values.rows; ++k) {
        Real value{};
        for (Index lane = 0; lane < LANES; ++lane)
          value[lane] = panels[lane][k * values.strides[1] + j * values.strides[2]];
        sum += terms(k, 0) * value;
      }
      for (Index lane = 0; lane < std::min(LANES, out.rows - first); ++lane)
        out(first + lane, j) = sum[lane];
    }
  }
}

}  // namespace hss
