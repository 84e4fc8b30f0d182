"""The generator behind every seed, and the same numbers for many keys at once, bit for bit, from compiled code.

Making one of NumPy's generators takes longer than playing a day in a batch. The algorithms and their constants are
those of NumPy: O'Neill's seed mixing and PCG64 (XSL RR), Lemire's bounded integers, and the ziggurat of Marsaglia
and Tsang. All integers are unsigned, because numba turns a mix of signed and unsigned ones into floats.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, Protocol, cast

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from v2g_env._support.arrays import Array, Floats, Ints, Record, Uint64, borrowing, borrowing_kernel
from v2g_env.days import study_data

_unsigned = cast(Callable[[float], Uint64], np.uint64)
_signed = cast(Callable[[Uint64], int], np.int64)
_ONE = _unsigned(1)
_HALF = _unsigned(32)
_LOW_HALF = _unsigned(2**32 - 1)
_FOLD = _unsigned(16)
# Three bounds have a meaning of their own.
_NO_CHOICE = 1  # It gives zero, and draws nothing.
_FRACTION = 0  # a number's top 53 bits, which make a uniform value
_LONG = -1  # its top 63
_UNIT = 2.0**-53  # of a fraction
_POOL = 4  # 32-bit words that a seed is mixed in
_SEED_WORDS = 8  # 32-bit words that are drawn from the pool
_POOL_HASH = (0x43B0D7E5, 0x931E8875)  # the first salt, and the factor from each to the next
_SEED_HASH = (0x8B51F9DD, 0x58F38DED)
_MIX_OWN = _unsigned(0xCA01F9DD)
_MIX_OTHER = _unsigned(0x4973F715)
_MULTIPLIER = (_unsigned(0x2360ED051FC65DA4), _unsigned(0x4385DF649FCCF645))  # as all 128-bit numbers: high, low
_WIDE_ONE = (_unsigned(0), _ONE)
_WIDE_TWO = (_unsigned(0), _unsigned(2))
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


class _Hash(Record):
    """One step of seeding: a word's hash replaces another word, or is mixed into it."""

    source: Uint64
    target: Uint64
    salt: Uint64
    next_salt: Uint64
    mixes: bool


_LAYER = np.dtype([("inner_bound", np.uint64), ("width", np.float64), ("density", np.float64)])
_ALL = np.zeros(0, np.int64)  # in place of `used`


def pcg64(seed: int | Sequence[int]) -> np.random.Generator:
    """A seed's generator. NumPy's default one may change, and with it every seeded day."""
    return np.random.Generator(np.random.PCG64(seed))


class Draws(Protocol):
    """A generator for each of some days. Each method draws from all of them, and returns one row a day.

    Where days need different amounts, `used` has each day's length of the last axis. The rest is zero, and not drawn.
    """

    def __len__(self) -> int:
        """The number of days."""

    def integers(self, bound: int, count: int, used: Ints | None = None) -> Ints:
        """``rng.integers(bound, size=count)``, for a bound below 2**32."""

    def uniforms(self, count: int, used: Ints | None = None) -> Floats:
        """``rng.random(count)``."""

    def normals(self, *shape: int, used: Ints | None = None) -> Floats:
        """``rng.standard_normal(shape)``."""

    def integers_and_uniforms(self, bounds: Ints) -> tuple[Ints, Floats]:
        """``rng.integers(bound)`` and then ``rng.random()``, for each bound of a day's row in turn."""

    def long_integers(self) -> Ints:
        """``rng.integers(2**63)``."""

    def permutations(self, count: int) -> Ints:
        """``rng.permutation(count)``."""

    def between(self, bounds: tuple[float, float], count: int, used: Ints | None = None) -> Floats:
        """``rng.uniform(*bounds, count)``."""
        low, high = bounds
        return low + (high - low) * self.uniforms(count, used)

    def choices(self, values: Array, count: int, used: Ints | None = None) -> Array:
        """``rng.choice(values, count)``."""
        return values.take(self.integers(len(values), count, used), axis=0)


class OneGenerator(Draws):
    """The draws of a single day, from any of NumPy's generators."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def __len__(self) -> int:
        return 1

    def integers(self, bound: int, count: int, used: Ints | None = None) -> Ints:
        return _as_row(partial(self._rng.integers, bound), (count,), used)

    def uniforms(self, count: int, used: Ints | None = None) -> Floats:
        return _as_row(self._rng.random, (count,), used)

    def normals(self, *shape: int, used: Ints | None = None) -> Floats:
        return _as_row(self._rng.standard_normal, shape, used)

    def integers_and_uniforms(self, bounds: Ints) -> tuple[Ints, Floats]:
        pairs = [(self._rng.integers(bound), self._rng.random()) for bound in bounds[0].tolist()]
        integers, uniforms = zip(*pairs, strict=True)
        return np.array([integers]), np.array([uniforms])

    def long_integers(self) -> Ints:
        return np.array([self._rng.integers(2**63)])

    def permutations(self, count: int) -> Ints:
        return self._rng.permutation(count)[None]


def _as_row(draw: Callable[..., Any], shape: tuple[int, ...], used: Ints | None) -> Array:
    if used is None:
        return np.asarray(draw(size=(1, *shape)))
    drawn = draw(size=(*shape[:-1], used[0]))
    row = np.zeros((1, *shape), drawn.dtype)
    row[..., : used[0]] = drawn
    return row


class RandomNumbers(Draws):
    """The draws of ``pcg64(key)`` for each key.

    NumPy may change how it draws from a distribution, and this copy never does. So whatever is drawn here for a
    batch must be drawn here for its `Scenario` too.
    """

    def __init__(self, keys: Array) -> None:
        self._states = np.zeros(len(keys), _State.dtype)
        _seed(keys, self._states, _hashes(), np.empty(_POOL + _SEED_WORDS, np.uint64))

    def __len__(self) -> int:
        return len(self._states)

    def integers(self, bound: int, count: int, used: Ints | None = None) -> Ints:
        return self._below(bound, count, used)

    def uniforms(self, count: int, used: Ints | None = None) -> Floats:
        return cast(Floats, self._below(_FRACTION, count, used) * _UNIT)

    def normals(self, *shape: int, used: Ints | None = None) -> Floats:
        days = len(self._states)
        out = np.zeros((days, math.prod(shape[:-1]), shape[-1]))
        _normals(self._states, _ALL if used is None else used, _ziggurat(), out)
        return out.reshape(days, *shape)

    def integers_and_uniforms(self, bounds: Ints) -> tuple[Ints, Floats]:
        values = np.zeros((len(bounds), 2 * bounds.shape[1]), np.int64)  # which is `_FRACTION`
        values[:, ::2] = bounds
        _draw_below(self._states, values)
        return values[:, ::2].copy(), values[:, 1::2] * _UNIT

    def long_integers(self) -> Ints:
        return self._below(_LONG, 1, None).ravel()

    def permutations(self, count: int) -> Ints:
        out = np.tile(np.arange(count), (len(self), 1))
        _shuffle(self._states, out)
        return out

    def _below(self, bound: int, count: int, used: Ints | None) -> Ints:
        values = np.empty((len(self._states), count), np.int64)
        values.fill(bound)
        if used is not None:
            values[np.arange(count) >= used[:, None]] = _NO_CHOICE
        _draw_below(self._states, values)
        return values


@cache
def _hashes() -> Array:
    """What ``SeedSequence`` does to a key's words: hash each, mix each into every other, and hash them in turn."""
    of_the_pool = [(word, word, False) for word in range(_POOL)]
    of_the_pool += [(source, target, True) for source, target in itertools.permutations(range(_POOL), 2)]
    of_the_seed = [(word % _POOL, _POOL + word, False) for word in range(_SEED_WORDS)]
    hashes = []
    for steps, (salt, factor) in ((of_the_pool, _POOL_HASH), (of_the_seed, _SEED_HASH)):
        for source, target, mixes in steps:
            next_salt = salt * factor % 2**32
            hashes.append((source, target, salt, next_salt, mixes))
            salt = next_salt
    return np.array(hashes, _Hash.dtype)


@cache
def _ziggurat() -> Array:
    tables = study_data.load("ziggurat")
    return np.array(list(zip(tables["inner_bound"], tables["width"], tables["density"], strict=True)), _LAYER)


@intrinsic  # type: ignore[untyped-decorator]
def _multiply_add(_: Any, first: Any, second: Any, third: Any) -> Any:
    """``first * second + third`` in 128 bits, which numba lacks and LLVM has."""
    wide, word = ir.IntType(128), ir.IntType(64)

    def generate(context: Any, builder: Any, signature: Any, pairs: Any) -> Any:
        def joined(pair: Any) -> Any:
            high, low = (builder.zext(builder.extract_value(pair, k), wide) for k in range(2))
            return builder.or_(builder.shl(high, wide(64)), low)

        factor, other_factor, term = map(joined, pairs)
        result = builder.add(builder.mul(factor, other_factor), term)
        halves = (builder.trunc(builder.lshr(result, wide(64)), word), builder.trunc(result, word))
        return context.make_tuple(builder, signature.return_type, halves)

    return first(first, second, third), generate


@borrowing_kernel
def _seed(keys: Array, states: Array, hashes: Array, words: Array) -> None:
    """`words` is working space: the pool, and then the words that are drawn from it."""
    for i in range(len(keys)):
        words[0] = keys[i] & _LOW_HALF
        words[1] = keys[i] >> _HALF
        words[2] = words[3] = 0
        for k in range(len(hashes)):
            step: _Hash = hashes[k]
            word = ((words[step.source] ^ step.salt) * step.next_salt) & _LOW_HALF
            if step.mixes:
                word = (_MIX_OWN * words[step.target] - _MIX_OTHER * (word ^ (word >> _FOLD))) & _LOW_HALF
            words[step.target] = word ^ (word >> _FOLD)
        start = (words[4] | words[5] << _HALF, words[6] | words[7] << _HALF)
        sequence = (words[8] | words[9] << _HALF, words[10] | words[11] << _HALF)
        increment = _multiply_add(sequence, _WIDE_TWO, _WIDE_ONE)
        state: _State = states[i]
        state.increment_high, state.increment_low = increment
        state.high, state.low = _multiply_add(_multiply_add(start, _WIDE_ONE, increment), _MULTIPLIER, increment)


@borrowing
def _next_64(state: _State) -> Uint64:
    """Multiply and increment the state. Its halves together, rotated by its top six bits, are the number."""
    increment = (state.increment_high, state.increment_low)
    state.high, state.low = _multiply_add((state.high, state.low), _MULTIPLIER, increment)
    both = state.high ^ state.low
    right = state.high >> _unsigned(58)
    left = (_unsigned(64) - right) & _unsigned(63)
    return (both >> right) | (both << left)


@borrowing
def _uniform(state: _State) -> float:
    return (_next_64(state) >> _unsigned(11)) * _UNIT


@borrowing
def _below(state: _State, bound: int) -> Uint64:
    """The upper half of a product with the bound, unless the lower half is one of the few that would bias it."""
    if bound == _NO_CHOICE:
        return _unsigned(0)
    if bound < _NO_CHOICE:
        return _next_64(state) >> _unsigned(11 if bound == _FRACTION else 1)
    count = _unsigned(bound)
    while True:
        number = state.spare_half if state.has_spare else _next_64(state)
        state.spare_half = number >> _HALF
        state.has_spare ^= _ONE
        product = (number & _LOW_HALF) * count
        rest = product & _LOW_HALF
        if rest >= count or rest >= (_ONE << _HALF) % count:  # The first test spares most draws the division.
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


@borrowing_kernel
def _draw_below(states: Array, values: Ints) -> None:
    """Replace each bound by an integer below it."""
    for i in range(len(states)):
        for k in range(values.shape[1]):
            values[i, k] = _below(states[i], values[i, k])


@borrowing_kernel
def _normals(states: Array, used: Ints, layers: Array, out: Floats) -> None:
    for i in range(len(states)):
        for j in range(out.shape[1]):
            for k in range(used[i] if len(used) else out.shape[2]):
                out[i, j, k] = _normal(states[i], layers)


@borrowing_kernel
def _shuffle(states: Array, rows: Ints) -> None:
    """Fisher and Yates's shuffle. As NumPy does, it takes a number's lowest bits until they are small enough."""
    for i in range(len(states)):
        mask = 2**31 - 1  # It shrinks to the fewest bits that hold `last`.
        for last in range(rows.shape[1] - 1, 0, -1):
            while mask >> 1 >= last:
                mask >>= 1
            other = last + 1
            while other > last:
                other = _signed(_below(states[i], _signed(2**32))) & mask
            rows[i, last], rows[i, other] = rows[i, other], rows[i, last]
