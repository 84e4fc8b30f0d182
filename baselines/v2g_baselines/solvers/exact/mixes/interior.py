"""An interior-point method for a graph of stays, with Mehrotra's predictor and corrector.

A stay's end gives w * give * potential, which is the shortfall at which its marginal cost equals the potential.
"""

import math

import numpy as np

from v2g_baselines.solvers.exact.mixes import arc_steps
from v2g_baselines.solvers.exact.mixes.newton import Newton
from v2g_baselines.solvers.exact.mixes.stays import StayGraph
from v2g_env._support.arrays import Floats

_MOST_STEPS = 100
_SHARE_OF_IMBALANCE = 0.05
_RUNAWAY = 100
_NEARLY_THERE = 1e-6
_SHORT_OF_BOUNDARY = 0.99  # Slacks and duals must stay positive, so a step goes only this share of the way to 0.


class Interior:
    """The iterate, which starts from a guess of the potentials and of how far they are from the optimum in money."""

    def __init__(self, graph: StayGraph, potential: Floats, weight: Floats, distance: float) -> None:
        self.graph = graph
        self.potential = potential
        self.weight = np.append(weight, 1.0)  # The last is that of the shared arcs.
        self.steps = 0
        self._points = np.empty(len(graph.arcs), arc_steps.Point.dtype)
        self._start(distance)
        # A start that is near the boundary, and far from balanced, would only allow short steps.
        imbalance = self.error - self._gap
        if _SHARE_OF_IMBALANCE * imbalance > 2 * distance:
            self._start(_SHARE_OF_IMBALANCE * imbalance)
        self._first_error = self.error

    def step(self, tolerance: float) -> bool:
        """Take a step, unless the cost is within about `tolerance` of the optimum, or no more can be had."""
        converged = self.steps > 0 and self.error <= tolerance
        only_rounding_left = self._gap < 1e-4 * tolerance and self.steps > 20
        return not (converged or only_rounding_left or self.steps == _MOST_STEPS) and self._step()

    def rounded_flow(self) -> Floats:
        """The flows, put on the limits that they approach. A trace of power would keep a car from leaving."""
        arcs = self.graph.arcs
        points = self._points
        trace = 1e-7 * arcs["width"]
        above_low = np.where(points["s_high"] < trace, arcs["width"], points["s_low"])
        flow: Floats = arcs["low"] + np.where(above_low < trace, 0.0, above_low)
        return flow

    def _start(self, gap: float) -> None:
        arcs = self.graph.arcs
        arc_steps.start(arcs, self._points, self.weight, self.potential, gap / (2 * len(arcs)))
        self._advance(0.0)

    def _step(self) -> bool:
        """False if rounding has spoilt the direction."""
        graph = self.graph
        ends = (self.weight[:-1] * graph.give, self._given - graph.need)
        newton = Newton(graph, self._points, ends, self._stiffness)
        try:
            # The predictor aims straight at the optimum. The less of the gap it closes, the more the corrector
            # keeps to the centre; the corrector also makes up for the product that Newton's method leaves out.
            # After a short predictor that product is far off, so only a part of it is trusted.
            length, gap_left, _ = self._direction(newton, 0.0, 0.0)
            product = min(gap_left, 1.0) ** 3 * self._gap / (2 * len(graph.arcs))
            length, gap_left, (d_potential, d_weight) = self._direction(newton, product, math.sqrt(length))
        except np.linalg.LinAlgError:
            return False
        # Where an arc has almost no interior, its potentials run away once all else has converged.
        runs_away = length * np.abs(d_potential[graph.shared :]).max() > _RUNAWAY * graph.most_value
        if not math.isfinite(gap_left) or (runs_away and self.error < _NEARLY_THERE * self._first_error):
            return False
        self.potential = self.potential + length * d_potential
        self.weight = self.weight + length * d_weight
        self.steps += 1
        self._advance(length)
        return True

    def _direction(self, newton: Newton, product: float, trust: float) -> tuple[float, float, tuple[Floats, ...]]:
        """The longest step up to 1 that stays inside, the share of the gap that it leaves, and the changes."""
        arcs = self.graph.arcs
        right = -self._excess
        slope = self._own_slope.copy()
        arc_steps.aim(arcs, self._points, self.potential, product, trust, right, slope)
        changes = newton.solve(right, slope)
        decline, linear, quadratic = arc_steps.follow(arcs, self._points, *changes)
        length = _SHORT_OF_BOUNDARY / max(_SHORT_OF_BOUNDARY, decline)
        return length, 1 + length * (linear + length * quadratic) / self._gap, changes

    def _advance(self, length: float) -> None:
        """Move the arcs by this step length, and work out the residuals, the cost and the error there."""
        graph = self.graph
        weight = self.weight[:-1]
        at_ends = self.potential[graph.ends]
        self._given = graph.give * at_ends
        self._excess = np.zeros(graph.n_nodes)
        self._excess[graph.ends] = weight * (self._given - graph.need)
        self._excess[1 + graph.blocks : graph.shared] = -weight @ graph.counted
        self._stiffness = np.zeros(len(self.weight))
        self._gap, arcs_cost = arc_steps.advance(
            graph.arcs, self._points, length, self.weight, self._excess, self._stiffness
        )
        shortfall_cost = self._given * at_ends / 2
        self._own_slope = np.zeros(len(self.weight))
        self._own_slope[:-1] = graph.delay_cost + graph.need * at_ends - shortfall_cost
        self._own_slope[:-1] += graph.counted @ graph.count_prices(self.potential)
        self.cost = arcs_cost + float(weight @ (graph.delay_cost + shortfall_cost))
        self.error = self._gap + float(np.abs(self._excess) @ np.abs(self.potential))
