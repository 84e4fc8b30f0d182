"""What trains a run's network: imitation, then reinforcement or pathwise learning, and then refining."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from stable_baselines3.common.logger import Logger

from v2g_training.agent.locations import WEIGHTS
from v2g_training.agent.weights import save_policy
from v2g_training.learning.curriculum import Curriculum
from v2g_training.learning.games.drivers import DriversTask
from v2g_training.learning.games.reporting import ReportingTask
from v2g_training.learning.imitation import Imitator
from v2g_training.learning.pathwise.learner import PathwiseLearner
from v2g_training.learning.refining import Refiner
from v2g_training.learning.reinforcement.learner import Reinforcer
from v2g_training.learning.run_folder import CHECKPOINTS, Run
from v2g_training.learning.tasks import Curve, StationTask


class NetworkLearner:
    """`saved` is empty for a run's first part."""

    def __init__(self, run: Run, saved: dict[str, Any]) -> None:
        self._run = run
        curriculum = Curriculum(run.recipe, run.environment)
        recipe = run.recipe
        self._task: StationTask | ReportingTask | DriversTask
        if run.mechanism is None:
            self._task = StationTask(run.environment, run.held_out, recipe.env_id)
            recipe = recipe.for_days_of(self._task.source.horizon)
        else:
            game = DriversTask if run.task == "drivers" else ReportingTask
            self._task = game(run.environment, run.held_out, run.mechanism, run.late_arrival)
        # The copies take consecutive seeds, so runs, and the parts of a resumed run, start far apart.
        seed = int(np.random.SeedSequence([run.seed, saved.get("step", 0)]).generate_state(1)[0] // 2)
        self._reinforcer = Reinforcer(self._task.make_env(recipe), recipe, seed)
        self._policy = self._reinforcer.policy
        if saved:  # This comes first, because weights of the first release replace the network.
            self._reinforcer.restore(saved["reinforcement"])
        self._imitator: Imitator | None = None
        self._pathwise: PathwiseLearner | None = None
        self._refiner: Refiner | None = None
        if recipe.imitation_share:
            self._imitator = Imitator(self._reinforcer.model.policy, run.recipe, curriculum, run.seed)
            self._pathwise = PathwiseLearner(self._imitator) if recipe.algorithm == "pathwise" else None
            self._refiner = Refiner(self._imitator) if recipe.refining_step < recipe.steps else None
        for name, learner in (("imitation", self._imitator), ("pathwise", self._pathwise)):
            if saved and learner:
                learner.restore(saved[name])

    def log_to(self, logger: Logger) -> None:
        """Where Stable-Baselines3 records its losses."""
        self._reinforcer.model.set_logger(logger)

    def advance(self, step: int, until: int, on_progress: Callable[[int], None]) -> int:
        """Train until this step or the end of a phase, and return the step reached."""
        imitation_steps = self._run.recipe.imitation_steps
        if self._imitator and step < imitation_steps:
            return self._imitator.advance(step, min(until, imitation_steps), on_progress)
        refining_step = self._run.recipe.refining_step
        if self._refiner and step >= refining_step:
            return self._refiner.advance(step, until, on_progress)
        return (self._pathwise or self._reinforcer).advance(step, min(until, refining_step), on_progress)

    def score(self) -> dict[str, Any]:
        """A row of the curve."""
        return self._task.score(self._policy)

    def plot(self, curve: Curve) -> Figure:
        """The curve."""
        return self._task.plot(curve)

    def save_weights(self, folder: Path, step: int) -> None:
        """As a checkpoint, and as the run's latest."""
        for name in (f"{CHECKPOINTS}/step-{step}.safetensors", WEIGHTS):
            save_policy(folder / name, self._policy, self._run.recipe.architecture, self._run.task)

    def state(self) -> dict[str, Any]:
        """What a resume needs."""
        return {
            "reinforcement": self._reinforcer.state(),
            "imitation": self._imitator.state() if self._imitator else None,
            "pathwise": self._pathwise.state() if self._pathwise else None,
        }
