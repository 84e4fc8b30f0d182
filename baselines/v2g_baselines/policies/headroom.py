"""The limits that the cars share in the present step, for the rules."""

from v2g_env import SiteObservation
from v2g_env.model.site.table import BUS


class Headroom:
    """What is left of the bus with the meter, and of each feeder, as cars are given power to charge."""

    def __init__(self, bus_kw: float, site: SiteObservation) -> None:
        at_meter_kw = max(site.import_limit_kw[0] + site.sun_kw[0] - site.site_load_kw[0], 0.0)
        self._spare_kw = [min(bus_kw, at_meter_kw), *site.feeder_limit_kw.tolist()]
        paths_of_nodes = [[BUS]]
        for node, parent in enumerate(site.feeder_parent.tolist(), BUS + 1):
            paths_of_nodes.append([node, *paths_of_nodes[parent + 1]])
        # For each place, the nodes from its own to the bus.
        self._paths = [paths_of_nodes[feeder + 1] for feeder in site.feeder.tolist()]

    def spare_kw(self, place: int) -> float:
        """The most that a place can still be given."""
        if len(self._spare_kw) == 1:  # Without feeders, which is much quicker.
            return self._spare_kw[BUS]
        return min([self._spare_kw[node] for node in self._paths[place]])

    def give(self, place: int, power_kw: float) -> None:
        """Take a place's power from every limit above it."""
        for node in self._paths[place]:
            self._spare_kw[node] -= power_kw

    def even_shares_kw(self, places: list[int]) -> list[float]:
        """For each of these places, the least of its even shares of the limits above it."""
        sharers = [0] * len(self._spare_kw)
        for place in places:
            for node in self._paths[place]:
                sharers[node] += 1
        return [min([self._spare_kw[node] / sharers[node] for node in self._paths[place]]) for place in places]
