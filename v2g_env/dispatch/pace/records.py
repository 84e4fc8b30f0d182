"""What an observation works out about a copy. Energies are grid-side kWh, and limits those of one step."""

from v2g_env._support.arrays import Record
from v2g_env.dispatch.bids import Rank


class Car(Record):
    """A car that is present."""

    place: int
    steps_left: int  # until its desired departure; negative once it is late
    deadline: int  # the same, but not below zero
    charge: float  # its limit, with its taper and feeders
    discharge: float
    need: float  # negative above its wish
    stored: float
    room: float
    queue: float  # what the cars before it need
    drain: float  # what it must draw to make up for a kWh that it gave
    feeder_share: float  # of its limit, if all the cars on its feeders that need energy drew at once
    effort: float  # the steps that its need takes, at the most power that it can count on
    firm_effort: float  # the same without the last bit, which costs more than it saves in shortfall
    buying_gain: float  # see `layout`
    selling_gain: float
    # What `queueing` finds, and otherwise 0:
    forgone: float  # of its need
    likely_delay: float  # in steps
    bus_price: float  # what a kWh that it takes costs the cars behind it
    # What it needs for that:
    delay_weight: float  # for a squared step
    shortfall_weight: float  # for a squared grid-side kWh
    steps_a_kwh: float
    forgone_alone: float
    stored_behind: float
    discharge_behind: float
    finish: float  # in steps from now
    delay_price: float  # what a kWh ahead of it costs it


class Crowd(Record):
    """The cars present, together, and the meter now."""

    count: int
    need: float
    charge: float  # the limits of those that need energy
    lendable: float  # in this step
    price: float
    bus: float  # the mean that the bus and the meter allow over the outlook
    steps: int  # of the outlook
    margin_steps: int  # by which an even rate ends before a departure
    borrowed: float  # what the queue plans for cars to take from those behind them, in all
    is_late: bool  # whether any car cannot have its wish in time
    sell_price: float
    mean_delay: float  # of the delay weights
    above_wishes: float  # what the cars could give without falling below their wishes, over all their steps
    even: float  # the sum of the even rates
    thrifty: float  # what the cars must take now, if they later use only cheaper steps


class Outlook(Record):
    """What the forecasts say of the next so many steps. `later` leaves out the first of them, which is now."""

    lowest: float  # of the prices that a kWh costs, which under spare sun is the selling price
    price_sum: float
    later_lowest: float
    later_highest: float  # of what a kWh that is given earns
    later_cheaper_steps: float
    later_sun: float  # beyond the site's other load
    later_load: float  # beyond its sun
    later_headroom: float  # what the bus and the meter let through
    forced: float  # what the cars must have had by then, if each charges as late as it can


class Offer(Rank):
    """What a car can take and give in this step. It is kept for the action that follows the observation."""

    is_due: int
    position: int  # of its place, in the walk through the feeders
    urgency: float  # at most 1, by its laxity
    charge: float  # its limit, with its taper and feeders
    discharge: float
    lendable: float
    must: float  # what cannot wait
    assured: float  # the same, or nothing where bids must decide who is late on a feeder
    wanted: float  # the most that it can take towards its wish
    need: float
    forgone: float  # of its need, as the queue plans
    storable: float  # past its wish, where that may pay
    spare: float  # what it can give from above its wish
    sellable: float  # what it can give beyond that and get back in time, where that may pay


class Totals(Record):
    """What the site's entries of an action choose among. It is kept as the offers are."""

    count: int
    is_overloaded: int  # whether the bus is too small for all that cannot wait
    lent_share: float  # of what the cars can lend in this step, that the queue has a use for
    least: float  # that the bus and the meter allow
    most: float
    net_load: float  # the site's other load, less its sun
    under_peak: float  # what the cars can draw free of the demand charge, or infinity without one
    flat: float  # the cars' part of the lowest peak at which all get their wishes in time
    newcomers: float  # see `layout`
    must: float
    thrifty: float
    pace: float
    wanted: float
    stored_sun: float  # the spare sun that cars may take past their wishes
    storable: float  # the same, with what may pay from the grid too
    spare: float
    sellable: float  # with `spare`
    exportable: float  # the part of that which may pay at the selling price too
