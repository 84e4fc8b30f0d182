"""The menu as a mechanism."""

from functools import lru_cache
from typing import Any

from v2g_baselines.incentives.menu.book import Book
from v2g_baselines.incentives.menu.surcharges import Surcharge
from v2g_baselines.incentives.payments import require_car
from v2g_env import Scenario, Schedule, evaluate
from v2g_env._support.arrays import Floats
from v2g_env.model.scenario import require_scenario

_REMEMBERED = 4


class MenuRules:
    """Each driver gets the contract that is best by its report, pays its price, and is refunded its wear."""

    def __init__(self, surcharge: Surcharge) -> None:
        self.surcharge = surcharge
        self._outcome = lru_cache(_REMEMBERED)(self._play)

    def allocate(self, reported: Scenario) -> Schedule:
        schedule, _ = self._outcome(require_scenario(reported))
        return schedule

    def pay(self, reported: Scenario, schedule: Schedule, car: int) -> float:
        """The refund makes a driver's utility independent of how later cars change the path to its contract."""
        _, prices = self._outcome(require_scenario(reported))
        car = require_car(reported, car)
        return float(prices[car] - evaluate(reported, schedule).wear[car])

    def _play(self, reported: Scenario) -> tuple[Schedule, Floats]:
        book = Book(reported, self.surcharge).sign_until()
        return book.schedule(), book.prices

    def __reduce__(self) -> tuple[Any, ...]:
        return MenuRules, (self.surcharge,)
