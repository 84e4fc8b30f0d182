"""The generator behind every seed, and the same numbers for many keys at once, bit for bit, from compiled code.

Making one of NumPy's generators takes longer than playing a day in a batch. The algorithms and their constants are
those of NumPy: O'Neill's seed mixing and PCG64 (XSL RR), Lemire's bounded integers, and the ziggurat of Marsaglia
and Tsang. All integers are unsigned, because numba turns a mix of signed and unsigned ones into floats.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import cast

import numpy as np

from v2g_env._support.arrays import Array, Floats, Ints, Record, Uint64, borrowing, kernel
from v2g_env.days import study_data

_unsigned = cast(Callable[[float], Uint64], np.uint64)
_ONE = _unsigned(1)
_HALF = _unsigned(32)
_LOW_HALF = _unsigned(2**32 - 1)
_POOL = 4  # 32-bit words that a seed is mixed in
_SEED_WORDS = 8  # 32-bit words that are drawn from the pool
_POOL_HASH_START = _unsigned(0x43B0D7E5)
_POOL_HASH_FACTOR = _unsigned(0x931E8875)
_SEED_HASH_START = _unsigned(0x8B51F9DD)
_SEED_HASH_FACTOR = _unsigned(0x58F38DED)
_MIX_OWN = _unsigned(0xCA01F9DD)
_MIX_OTHER = _unsigned(0x4973F715)
_MULTIPLIER_HIGH = _unsigned(0x2360ED051FC65DA4)
_MULTIPLIER_LOW = _unsigned(0x4385DF649FCCF645)
_TAIL_START = 3.6541528853610088
_TAIL_SCALE = 0.27366123732975828  # its reciprocal


class _State(Record):
    """PCG64's 128-bit state and increment, and the half of a 64-bit number that a 32-bit draw has left over."""

    high: Uint64
    low: Uint64
    increment_high: Uint64
    increment_low: Uint64
    spare_half: Uint64
    has_spare: Uint64


_GENERATOR = _State.dtype
_LAYER = np.dtype([("inner_bound", np.uint64), ("width", np.float64), ("density", np.float64)])


def pcg64(seed: int | Sequence[int]) -> np.random.Generator:
    """A seed's generator. NumPy's default one may change, and with it every seeded day."""
    return np.random.Generator(np.random.PCG64(seed))


class RandomNumbers:
    """One `pcg64` a key. Each method draws from all of them, and returns one row a key.

    NumPy may change how it draws from a distribution, and this copy never does. So whatever is drawn here for a
    batch must be drawn here for its `Scenario` too.
    """

    def __init__(self, keys: Array) -> None:
        self._states = _seeded(keys)

    def integers(self, bound: int, count: int) -> Ints:
        """``rng.integers(bound, size=count)``, for a bound below 2**32."""
        return _integers(self._states, bound, count)

    def integers_and_uniforms(self, bounds: Ints) -> tuple[Ints, Floats]:
        """``rng.integers(bound)`` and then ``rng.random()``, for each bound of a key's row in turn."""
        return _integers_and_uniforms(self._states, bounds)

    def normals(self, count: int) -> Floats:
        """``rng.standard_normal(count)``."""
        return _normals(self._states, _ziggurat(), count)

    def long_integers(self) -> Ints:
        """``rng.integers(2**63)``."""
        return _long_integers(self._states)


@cache
def _ziggurat() -> Array:
    tables = study_data.load("ziggurat")
    return np.array(list(zip(tables["inner_bound"], tables["width"], tables["density"], strict=True)), _LAYER)


@kernel
def _seeded(keys: Array) -> Array:
    states = np.empty(len(keys), _GENERATOR)
    pool = np.empty(_POOL, np.uint64)
    words = np.empty(_SEED_WORDS, np.uint64)
    for i in range(len(keys)):
        _mix_pool(keys[i], pool)
        salt = _SEED_HASH_START
        for k in range(_SEED_WORDS):
            words[k], salt = _hashed(pool[k % _POOL], salt, _SEED_HASH_FACTOR)
        start_high = words[0] | (words[1] << _HALF)
        start_low = words[2] | (words[3] << _HALF)
        sequence_high = words[4] | (words[5] << _HALF)
        sequence_low = words[6] | (words[7] << _HALF)
        state = states[i]
        state.increment_high = (sequence_high << _ONE) | (sequence_low >> _unsigned(63))
        state.increment_low = (sequence_low << _ONE) | _ONE
        _set_incremented(state, start_high, start_low)
        _next_64(state)
        state.spare_half = state.has_spare = 0
    return states


@borrowing
def _mix_pool(key: Uint64, pool: Array) -> None:
    """What ``SeedSequence(key)`` holds: the key's two halves and zeros, each word then mixed with every other."""
    pool[0] = key & _LOW_HALF
    pool[1] = key >> _HALF
    pool[2] = pool[3] = 0
    salt = _POOL_HASH_START
    for k in range(_POOL):
        pool[k], salt = _hashed(pool[k], salt, _POOL_HASH_FACTOR)
    for source in range(_POOL):
        for target in range(_POOL):
            if source != target:
                other, salt = _hashed(pool[source], salt, _POOL_HASH_FACTOR)
                pool[target] = _folded(_MIX_OWN * pool[target] - _MIX_OTHER * other)


@borrowing
def _hashed(word: Uint64, salt: Uint64, factor: Uint64) -> tuple[Uint64, Uint64]:
    """A word's hash, and the salt for the next."""
    next_salt = (salt * factor) & _LOW_HALF
    return _folded((word ^ salt) * next_salt), next_salt


@borrowing
def _folded(value: Uint64) -> Uint64:
    word = value & _LOW_HALF
    return word ^ (word >> _unsigned(16))


@borrowing
def _set_incremented(state: _State, high: Uint64, low: Uint64) -> None:
    state.low = low + state.increment_low
    carry = _unsigned(state.low < low)
    state.high = high + state.increment_high + carry


@borrowing
def _high_product(first: Uint64, second: Uint64) -> Uint64:
    """The upper 64 bits of a product, by long multiplication of the halves."""
    lowest = (first & _LOW_HALF) * (second & _LOW_HALF)
    middle = (first >> _HALF) * (second & _LOW_HALF) + (lowest >> _HALF)
    other_middle = (first & _LOW_HALF) * (second >> _HALF) + (middle & _LOW_HALF)
    return (first >> _HALF) * (second >> _HALF) + (middle >> _HALF) + (other_middle >> _HALF)


@borrowing
def _next_64(state: _State) -> Uint64:
    """Multiply and increment the state. Its halves together, rotated by its top six bits, are the number."""
    high = _high_product(state.low, _MULTIPLIER_LOW) + state.low * _MULTIPLIER_HIGH + state.high * _MULTIPLIER_LOW
    _set_incremented(state, high, state.low * _MULTIPLIER_LOW)
    both = state.high ^ state.low
    right = state.high >> _unsigned(58)
    left = (_unsigned(64) - right) & _unsigned(63)
    return (both >> right) | (both << left)


@borrowing
def _next_32(state: _State) -> Uint64:
    if state.has_spare:
        state.has_spare = 0
        return state.spare_half
    number = _next_64(state)
    state.spare_half = number >> _HALF
    state.has_spare = 1
    return number & _LOW_HALF


@borrowing
def _uniform(state: _State) -> float:
    return (_next_64(state) >> _unsigned(11)) / 2.0**53


@borrowing
def _below(state: _State, bound: Uint64) -> Uint64:
    """The upper half of a product with the bound, unless the lower half is one of the few that would bias it."""
    if bound == _ONE:
        return _unsigned(0)  # NumPy draws nothing where there is no choice.
    while True:
        product = _next_32(state) * bound
        rest = product & _LOW_HALF
        if rest >= bound or rest >= (_ONE << _HALF) % bound:  # The first test spares most draws the division.
            return product >> _HALF


@borrowing
def _normal(state: _State, layers: Array) -> float:
    """One number chooses a layer, a sign and a point in the layer. Nearly all points lie plainly under the curve."""
    while True:
        number = _next_64(state)
        index = np.int64(number & _unsigned(255))
        sign = 1.0 - 2.0 * ((number >> _unsigned(8)) & _ONE)
        position = (number >> _unsigned(9)) & _unsigned(2**52 - 1)
        layer = layers[index]
        value: float = sign * (position * layer.width)
        if position < layer.inner_bound:
            return value
        if index == 0:
            distance = _tail(state)
            return -distance if (position >> _unsigned(8)) & _ONE else distance
        height = (layers[index - 1].density - layer.density) * _uniform(state) + layer.density
        if height < math.exp(-0.5 * value * value):
            return value


@borrowing
def _tail(state: _State) -> float:
    while True:
        beyond = -_TAIL_SCALE * math.log1p(-_uniform(state))
        allowance = -math.log1p(-_uniform(state))
        if 2 * allowance > beyond * beyond:
            return _TAIL_START + beyond


@kernel
def _integers(states: Array, bound: int, count: int) -> Ints:
    out = np.empty((len(states), count), np.int64)
    for i in range(len(states)):
        for k in range(count):
            out[i, k] = _below(states[i], _unsigned(bound))
    return out


@kernel
def _integers_and_uniforms(states: Array, bounds: Ints) -> tuple[Ints, Floats]:
    integers = np.empty(bounds.shape, np.int64)
    uniforms = np.empty(bounds.shape)
    for i in range(len(states)):
        for k in range(bounds.shape[1]):
            integers[i, k] = _below(states[i], _unsigned(bounds[i, k]))
            uniforms[i, k] = _uniform(states[i])
    return integers, uniforms


@kernel
def _normals(states: Array, layers: Array, count: int) -> Floats:
    out = np.empty((len(states), count))
    for i in range(len(states)):
        for k in range(count):
            out[i, k] = _normal(states[i], layers)
    return out


@kernel
def _long_integers(states: Array) -> Ints:
    out = np.empty(len(states), np.int64)
    for i in range(len(states)):
        out[i] = _next_64(states[i]) >> _ONE
    return out
