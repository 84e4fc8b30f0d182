"""The prices of one car's contracts, and a driver's choice among them.

For a departure, the price is convex and piecewise linear in the final charge. Its corners are found by bisection, as
far as a choice needs them, and kept for the next report. A later departure never costs more, which bounds the search.
"""

import heapq
from typing import NamedTuple

from v2g_baselines.incentives.menu.pricing import ContractCosts, Corner
from v2g_env import EV
from v2g_env._support.arrays import Floats
from v2g_env.model import formulas

_ROUNDING = 1e-9


class Deal(NamedTuple):
    """A contract with its price."""

    departure_step: int
    soc_kwh: float
    price: float


class Offers:
    """The contracts offered to an arriving car. It reads only the public fields of `car`, never its type."""

    def __init__(self, costs: ContractCosts, car: EV, n_steps: int, step_hours: float) -> None:
        self._costs = costs
        self._car = car
        self._n_steps = n_steps
        self._step_hours = step_hours
        self._least_kwh = _ROUNDING * costs.scales.kwh
        self._least_money = self._least_kwh * costs.scales.price
        self._cost_before = costs.corner(0, 0.0).cost
        self._corners: dict[tuple[int, float], Corner] = {}

    def choose(self, report: EV, latest_step: int) -> Deal:
        """The contract that is best by a report. The charger's next booking matters only if it stands in the way."""
        deal = self._choose(report, self._n_steps)
        return deal if deal.departure_step <= latest_step else self._choose(report, latest_step)

    def curve(self, departure_step: int) -> list[tuple[float, float]]:
        """The final charge and the price at each corner, from the cheapest contract to the fullest."""
        cheapest, fullest = self._ends(departure_step)
        done = [cheapest]
        ahead = [fullest] if fullest.gain > cheapest.gain + self._least_kwh else []
        while ahead:
            if middle := self._between(departure_step, done[-1], ahead[-1]):
                ahead.append(middle)
            else:
                done.append(ahead.pop())
        return [(self._soc_kwh(corner.gain), corner.cost - self._cost_before) for corner in done]

    def plan(self, deal: Deal, surcharge: Floats | None) -> Floats:
        """(cars, steps): the energies that honour this deal too, as in `ContractCosts.plan`. It ends the offers."""
        gain = (deal.soc_kwh - self._car.initial_soc_kwh) / self._car.efficiency
        return self._costs.plan(deal.departure_step - self._car.arrival_step, gain, surcharge)

    def burden(self, driver: EV, deal: Deal) -> float:
        """Minus a driver's utility. Wear is refunded."""
        return self._delay_cost(driver, deal.departure_step) + self._cost_of_charge(driver, deal)

    def _choose(self, report: EV, latest_step: int) -> Deal:
        """Branch and bound on ranges of departures, bounded by the first one's delay and the last one's charge cost."""
        due = report.desired_departure_step
        best = self._best_charge(report, due)
        ranges = [(self._delay_cost(report, due + 1), due + 1, latest_step)] if due < latest_step else []
        while ranges:
            _, first, last = heapq.heappop(ranges)
            if self._delay_cost(report, first) + self._least_cost(report, last, best) >= self.burden(report, best):
                continue
            deal = self._best_charge(report, last)
            bound = self._delay_cost(report, first) + self._cost_of_charge(report, deal)
            if bound >= self.burden(report, best) - self._least_money:
                continue
            if self.burden(report, deal) < self.burden(report, best) - self._least_money:
                best = deal
            # Delays cost by their square, so the first part is the shorter one.
            middle = first + (last - first) // 4
            for part in ((first, middle), (middle + 1, last)) if first < last else ():
                heapq.heappush(ranges, (self._delay_cost(report, part[0]), *part))
        return best

    def _least_cost(self, report: EV, departure_step: int, near: Deal) -> float:
        """A bound on the cost of any charge, from one solve: at what a kWh is worth to the driver in another deal."""
        need, steepness = self._wish(report)
        missing = max(need - (near.soc_kwh - self._car.initial_soc_kwh) / self._car.efficiency, 0.0)
        corner = self._corner(departure_step, min(steepness * missing, self._costs.dearest))
        saved_by_shortfall = corner.value**2 / (2 * steepness) if corner.value else 0.0
        return corner.cost - self._cost_before + corner.value * (need - corner.gain) - saved_by_shortfall

    def _wish(self, report: EV) -> tuple[float, float]:
        """The reported energy need, and the second derivative of its shortfall cost, both on the grid side."""
        need = (report.desired_soc_kwh - self._car.initial_soc_kwh) / self._car.efficiency
        return need, 2 * report.shortfall_weight * self._car.efficiency**2

    def _best_charge(self, report: EV, departure_step: int) -> Deal:
        """The best deal at this departure: the charge whose marginal price equals the reported marginal value."""
        need, steepness = self._wish(report)

        def wants_more(corner: Corner) -> bool:
            return steepness * (need - corner.gain) > corner.value

        low, high = self._ends(departure_step)
        if not wants_more(low):
            return self._deal(departure_step, low, low, 0.0)
        while not wants_more(high) and (middle := self._between(departure_step, low, high)):
            low, high = (middle, high) if wants_more(middle) else (low, middle)
        width = high.gain - low.gain
        if wants_more(high) or width <= self._least_kwh:
            return self._deal(departure_step, high, high, 0.0)
        gain = need - (high.cost - low.cost) / width / steepness
        return self._deal(departure_step, low, high, min(max((gain - low.gain) / width, 0.0), 1.0))

    def _ends(self, departure_step: int) -> tuple[Corner, Corner]:
        return self._corner(departure_step, 0.0), self._corner(departure_step, self._costs.dearest)

    def _between(self, departure_step: int, low: Corner, high: Corner) -> Corner | None:
        """A corner below the line between these two, if there is one."""
        if high.gain - low.gain <= self._least_kwh:
            return None
        slope = (high.cost - low.cost) / (high.gain - low.gain)
        found = self._corner(departure_step, slope)
        below = low.cost + slope * (found.gain - low.gain) - found.cost
        is_inside = low.gain + self._least_kwh < found.gain < high.gain - self._least_kwh
        return found if is_inside and below > self._least_money + abs(slope) * self._least_kwh else None

    def _corner(self, departure_step: int, value: float) -> Corner:
        if (departure_step, value) not in self._corners:
            self._corners[departure_step, value] = self._costs.corner(departure_step - self._car.arrival_step, value)
        return self._corners[departure_step, value]

    def _deal(self, departure_step: int, low: Corner, high: Corner, share: float) -> Deal:
        soc_kwh = self._soc_kwh(low.gain + share * (high.gain - low.gain))
        price = low.cost + share * (high.cost - low.cost) - self._cost_before
        return Deal(departure_step, soc_kwh, price)

    def _soc_kwh(self, gain: float) -> float:
        return min(max(self._car.initial_soc_kwh + self._car.efficiency * gain, 0.0), self._car.capacity_kwh)

    def _delay_cost(self, driver: EV, departure_step: int) -> float:
        steps_late = departure_step - driver.desired_departure_step
        return float(formulas.delay_cost(driver.delay_weight, steps_late, self._step_hours))

    def _cost_of_charge(self, driver: EV, deal: Deal) -> float:
        missing_kwh = driver.desired_soc_kwh - deal.soc_kwh
        return deal.price + float(formulas.shortfall_cost(driver.shortfall_weight, missing_kwh))
