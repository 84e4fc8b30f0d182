"""The interior-point method's work on each arc.

An arc's flow is x = w low + s_low = w (low + width) - s_high, where w is its stay's weight. Newton's method for

    cost + potential[tail] - potential[head] = z_low - z_high,      s_low z_low = aim_low,   s_high z_high = aim_high

leaves, once the slacks and duals are eliminated,

    dx = conductance (d_potential[head] - d_potential[tail] + pull) + (low + share width) dw
"""

import numpy as np

from v2g_env._support.arrays import Array, Floats, Record, kernel


class Point(Record):
    """An arc's part of the iterate, with its last direction."""

    s_low: float
    s_high: float
    z_low: float
    z_high: float
    ds_low: float
    ds_high: float
    dz_low: float
    dz_high: float
    over_low: float  # 1 / s_low
    over_high: float
    aim_low: float  # divided by s_low
    aim_high: float
    conductance: float
    share: float
    pull: float


@kernel
def start(arcs: Array, points: Array, weight: Floats, potential: Floats, product: float) -> None:
    """Put each arc where its slacks times their duals equal `product`, and the duals agree with the potentials."""
    for index in range(len(arcs)):
        arc = arcs[index]
        point = points[index]
        width = weight[arc.stay] * arc.width
        reduced_cost = arc.cost + potential[arc.tail] - potential[arc.head]
        pressure = abs(reduced_cost) * width / (2 * product)
        near = width / (1 + pressure + np.sqrt(1 + pressure**2))
        point.s_low = near if reduced_cost > 0 else width - near
        point.s_high = width - near if reduced_cost > 0 else near
        point.z_low = product / point.s_low
        point.z_high = product / point.s_high
        point.ds_low = point.ds_high = point.dz_low = point.dz_high = 0.0


@kernel
def advance(
    arcs: Array, points: Array, length: float, weight: Floats, excess: Floats, stiffness: Floats
) -> tuple[float, float]:
    """Move along the last direction, and linearise there. `weight` has moved already.

    It adds the flows to the nodes' `excess`, and to each stay's `stiffness` how its arcs resist a change of weight.
    Returns the sum of the slacks times their duals, and the cost of the flows.
    """
    gap = cost = 0.0
    for index in range(len(arcs)):
        arc = arcs[index]
        point = points[index]
        point.s_low += length * point.ds_low
        point.s_high += length * point.ds_high
        point.z_low += length * point.dz_low
        point.z_high += length * point.dz_high
        gap += point.s_low * point.z_low + point.s_high * point.z_high
        flow = weight[arc.stay] * arc.low + point.s_low
        cost += arc.cost * flow
        excess[arc.tail] -= flow
        excess[arc.head] += flow

        point.over_low = 1 / point.s_low
        point.over_high = 1 / point.s_high
        push_low = point.z_low * point.over_low
        push_high = point.z_high * point.over_high
        point.conductance = 1 / (push_low + push_high)
        point.share = point.conductance * push_high
        stiffness[arc.stay] += point.share * push_low * arc.width**2
    return gap, cost


@kernel
def aim(
    arcs: Array, points: Array, potential: Floats, product: float, trust: float, right: Floats, slope: Floats
) -> None:
    """Write the right side of the Newton system whose target for each slack times its dual is `product`.

    The share `trust` of the last direction's second-order term is subtracted, as in Mehrotra's corrector. The nodes'
    equations are in `right`, and `slope` gets the derivative of the cost by each stay's weight.
    """
    for index in range(len(arcs)):
        arc = arcs[index]
        point = points[index]
        point.aim_low = (product - trust * point.ds_low * point.dz_low) * point.over_low
        point.aim_high = (product - trust * point.ds_high * point.dz_high) * point.over_high
        reduced_cost = arc.cost + potential[arc.tail] - potential[arc.head]
        point.pull = point.aim_low - point.aim_high - reduced_cost
        flow = point.conductance * point.pull
        right[arc.tail] += flow
        right[arc.head] -= flow
        barrier = point.share * point.aim_low + (1 - point.share) * point.aim_high
        slope[arc.stay] += (arc.low + point.share * arc.width) * reduced_cost - arc.width * barrier


@kernel
def follow(arcs: Array, points: Array, d_potential: Floats, d_weight: Floats) -> tuple[float, float, float]:
    """Write the direction that these changes imply.

    Returns the steepest relative decline of any slack or dual, and the terms of the gap that are linear and quadratic
    in the step's length.
    """
    decline = linear = quadratic = 0.0
    for index in range(len(arcs)):
        arc = arcs[index]
        point = points[index]
        moved = point.conductance * (d_potential[arc.head] - d_potential[arc.tail] + point.pull)
        widened = arc.width * d_weight[arc.stay]
        point.ds_low = moved + point.share * widened
        point.ds_high = -moved + point.conductance * point.z_low * point.over_low * widened
        growth_low = point.ds_low * point.over_low
        growth_high = point.ds_high * point.over_high
        point.dz_low = point.aim_low - point.z_low * (1 + growth_low)
        point.dz_high = point.aim_high - point.z_high * (1 + growth_high)

        decline = max(decline, -growth_low, -growth_high)
        if -point.dz_low > decline * point.z_low:
            decline = -point.dz_low / point.z_low
        if -point.dz_high > decline * point.z_high:
            decline = -point.dz_high / point.z_high
        linear += point.s_low * (point.aim_low - point.z_low) + point.s_high * (point.aim_high - point.z_high)
        quadratic += point.ds_low * point.dz_low + point.ds_high * point.dz_high
    return decline, linear, quadratic
