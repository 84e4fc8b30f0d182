"""``V2GSite-v0``, single and as a native batch."""

from typing import cast

from v2g_env._support.exports import exported
from v2g_env.envs.site_batch import SiteBatch
from v2g_env.envs.site_observation import Layout
from v2g_env.envs.station import StationEnv
from v2g_env.envs.vector import StationVectorEnv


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


@exported
class SiteVectorEnv(StationVectorEnv):
    """Many copies of `SiteEnv` in one kernel call. It takes that one's arguments, and ``autoreset_mode``."""

    env_id = "V2GSite-v0"
    _batch_class = SiteBatch
