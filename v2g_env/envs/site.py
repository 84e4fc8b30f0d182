"""``V2GSite-v0``, single and as a native batch."""

from typing import Any, cast

from v2g_env._support.arrays import Floats32
from v2g_env._support.exports import exported
from v2g_env.envs.batch import ResetNeededError
from v2g_env.envs.site_batch import SiteBatch
from v2g_env.envs.site_observation import Layout
from v2g_env.envs.station import NOT_RUNNING, StationEnv
from v2g_env.envs.vector import StationVectorEnv
from v2g_env.model.site.steps import SITE_OUTCOMES


@exported
class SiteEnv(StationEnv):
    """A site with sun, tariffs, feeders, losses and chargers that are used in turn. See docs/sites.md.

    It takes the arguments of `StationEnv`, and two more: ``window``, the steps of each series that an observation
    shows (24), and ``feeders``, the room for so many (the days' most, rounded up to a multiple of 8).
    """

    env_id = "V2GSite-v0"
    _batch_class = SiteBatch

    @property
    def layout(self) -> Layout:
        """The sizes of the observation's parts: ``places``, ``feeders`` and ``window``."""
        return cast(SiteBatch, self._batch).layout

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Apply the nearest feasible powers between zero and each request. The reward is minus the step's cost."""
        if not self._running:
            raise ResetNeededError(NOT_RUNNING)
        self._running = not self._batch.advance(action, self._action_shape, self._outcome)
        info = dict(zip(SITE_OUTCOMES, self._outcome.ravel().tolist(), strict=True))
        return self._batch.observe()[0], -info["cost"], not self._running, False, info


@exported
class SiteVectorEnv(StationVectorEnv):
    """Many copies of `SiteEnv` in one kernel call. It takes that one's arguments, and ``autoreset_mode``."""

    env_id = "V2GSite-v0"
    _batch_class = SiteBatch
