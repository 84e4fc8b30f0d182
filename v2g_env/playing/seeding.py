"""Making a random policy repeatable for one day, and leaving every generator as it was found."""

import inspect
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import gymnasium
import numpy as np


@contextmanager
def seeded(policy: Any, seed: int | None) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch, and those that the policy holds or its module names."""
    with ExitStack() as restore:
        if seed is not None:
            generators = {id(generator): generator for generator in _generators(policy)}
            seeds = np.random.SeedSequence(seed).generate_state(len(generators)).tolist()
            for generator, own_seed in zip(generators.values(), seeds, strict=True):
                _reseed(generator, own_seed, restore)
        yield


def _generators(policy: Any) -> Iterator[Any]:
    """Those of torch come last, so that the others' seeds do not depend on whether it has been loaded."""
    yield from (random, np.random)
    held = _held_by(policy)
    for value in held:
        if isinstance(value, gymnasium.Env):
            yield value.action_space.np_random
        elif isinstance(value, gymnasium.Space):
            yield value.np_random
        elif isinstance(value, np.random.Generator | np.random.RandomState) or type(value) is random.Random:
            yield value
    if torch := sys.modules.get("torch"):
        yield from (value for value in held if isinstance(value, torch.Generator))
        yield torch.default_generator


def _held_by(policy: Any) -> list[Any]:
    """The policy's attributes, and the variables that its functions can name."""
    owner = getattr(policy, "__self__", policy)
    held = list(getattr(owner, "__dict__", {}).values())
    held += vars(type(owner)).values()
    for function in filter(inspect.isfunction, [policy, *held]):
        held += function.__globals__.values()
        held += inspect.getclosurevars(function).nonlocals.values()
    return held


def _reseed(generator: Any, seed: int, restore: ExitStack) -> None:
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        restore.callback(setattr, bits, "state", bits.state)
        bits.state = type(bits)(seed).state
    elif hasattr(generator, "getstate"):
        restore.callback(generator.setstate, generator.getstate())
        generator.seed(seed)
    else:
        restore.callback(generator.set_state, generator.get_state())
        getattr(generator, "manual_seed", generator.seed)(seed)
