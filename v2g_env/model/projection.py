"""The powers nearest to the cars' requests, whose sum keeps a limit: each is its request less one shift, clipped."""

from v2g_env._support.arrays import Array, Record, Uint64, borrowing


class Wish(Record):
    """The power that a staying car wants in one step, in kW."""

    place: Uint64
    asked: float  # by the action
    request: float  # the same, within its charger's limits
    low: float  # the least that it may get
    high: float


@borrowing
def shift_to_fit(wishes: Array, count: int, target: float, load: float) -> float:
    """The shift at which the load, which is piecewise linear and falling in it, equals `target`.

    Newton's method lands exactly once it is on the right piece, and a bracket keeps it from cycling.
    """
    below = above = shift = 0.0
    for n in range(count):
        below = min(below, wishes[n].request - wishes[n].high)
        above = max(above, wishes[n].request - wishes[n].low)
    close = 1e-14 * abs(load)
    for _ in range(200):
        excess = -target
        free = 0  # the cars that are at neither limit, which is the load's slope
        for n in range(count):
            wish = wishes[n]
            power = wish.request - shift
            free += (wish.low < power) & (power <= wish.high)
            excess += min(max(power, wish.low), wish.high)
        if abs(excess) <= close:
            break
        if excess > 0:
            below = shift
        else:
            above = shift
        guess = shift + excess / free if free else above
        if not below < guess < above:
            guess = 0.5 * (below + above)
        if guess == shift:
            break
        shift = guess
    return shift


@borrowing
def narrow_to_limit(wishes: Array, count: int, limit: float, direction: int) -> None:
    """Narrow the ranges of the cars on a feeder, so that it keeps its limit under any shift of the nodes above it.

    The cars then get that shift, clamped to where the feeder fits. `direction` is 1 for drawing and -1 for giving.
    """
    reach = 0.0
    for k in range(count):
        reach += wishes[k].high if direction > 0 else -wishes[k].low
    if reach <= limit:
        return
    shift = shift_to_fit(wishes, count, direction * limit, reach)
    for k in range(count):
        wish = wishes[k]
        power = min(max(wish.request - shift, wish.low), wish.high)
        if direction > 0:
            wish.high = power
        else:
            wish.low = power
