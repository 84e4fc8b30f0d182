"""The layout of the observation: one row a car in order of deadline, then the empty rows, then the site's values.

The values are ratios, as in `dispatch.layout`. The *outlook* lasts until the last car that is present is due.
"""

from v2g_env.dispatch import layout
from v2g_env.dispatch.entries import Entries, Entry

_SAME = layout.CAR_ENTRIES

CAR_ENTRIES = {
    **{name: _SAME[name] for name in ("present", "due", "need_steps", "need_hours", "hours_to_departure")},
    "laxity": Entry(-1, "Hours that it could wait, given its taper and its share of its feeders"),
    "stored": _SAME["stored"],
    "hold_margin": Entry(-1, "The margin of the hold rule, divided by its highest value; 0 until it is due"),
    **{name: _SAME[name] for name in ("likely_delay", "queue")},
    "forgone": Entry(0, "What that queue plans for it to go without, in units of half an hour at full power"),
    "urgency": Entry(-1, "Its priority at a bid of zero, which rises as its laxity falls"),
    "overload": Entry(-1, "Hours of bus that are lacking by its deadline, for what no car can put off"),
    "charge_to_bus": Entry(0, "Its charging limit, in units of what the bus and the meter allow"),
    **{name: _SAME[name] for name in ("impatience", "delay_to_shortfall")},
    "energy_to_delay": Entry(0, "A step's energy and wear, in units of its next step of delay"),
    "need_beyond_cheaper": _SAME["need_beyond_cheaper"],
    "buying_gain": Entry(-1, "What a kWh bought now earns at the best step of its stay, after wear and losses"),
    "selling_gain": Entry(-1, "What a kWh given now earns if it is bought back at the cheapest one"),
    "feeder_squeeze": Entry(0, "On its most crowded feeder, the share of the needed power that does not fit"),
}
SITE_ENTRIES = {
    "hours_left": Entry(0, "Until the day ends, in units of 8 hours"),
    "clock_sine": Entry(-1, "The time of day, as a point on a circle"),
    "clock_cosine": Entry(-1, "Its other coordinate"),
    "cars": Entry(0, "The number present, in units of 10"),
    "cars_gone": Entry(0, "The places whose car has left, in units of 10"),
    "newcomers": Entry(0, "The share of the need that came in the last 2 hours, a sign that more cars will come"),
    "need": Entry(0, "What the cars need in all, in units of 2 hours of bus"),
    "need_due_soon": Entry(0, "The part of it that is due within 2 hours, and that an early departure would strand"),
    "must": Entry(0, "The power that cannot wait, with a reserve for cars that may come, in units of half the bus"),
    "pace": Entry(0, "The power that all zeros asks for before the peak limits it, in the same units"),
    "thrift": Entry(-1, "How far the power that leaves the most to cheaper steps lies above the even rates"),
    "wanted": Entry(0, "The most that the cars can take towards their wishes, in units of the bus"),
    "sun_to_store": Entry(0, "The spare sun that the cars can take past their wishes, in tenths of the bus"),
    "sellable": Entry(0, "The most that they can give where that may pay, in units of half the bus"),
    "overload": Entry(-1, "What the bus lacks by the end of the outlook, in units of 2 hours"),
    "final_overload": Entry(-1, "The same by the end of the day"),
    "import_squeeze": Entry(0, "The share of the bus that the import limit does not allow now"),
    "import_squeeze_ahead": Entry(0, "Its mean over the outlook"),
    "net_load": Entry(-1, "The site's other load less its sun, in units of half the bus"),
    "sun_ahead": Entry(0, "The spare sun of the outlook, in units of 2 hours of bus"),
    "load_ahead": Entry(0, "Its load that the sun will not cover, in the same units"),
    "above_wishes": Entry(0, "What the cars can give from above their wishes, in hours of bus"),
    "price_to_mean": Entry(-1, "The price less its mean over the outlook, where spare sun costs the selling price"),
    "price_to_lowest": Entry(-1, "The price less the lowest later one"),
    "price_to_highest": Entry(-1, "The most that a kWh given later earns, less the price"),
    "price_change": Entry(-1, "The price in an hour, less the price"),
    "sell_discount": layout.SITE_STATION_ENTRIES["sell_discount"],
    "cheaper_share": Entry(
        -1, "The share of a mean car's stay that is cheaper than now, from -1 for none to 1 for all"
    ),
    "buying_gain": Entry(0, "The highest of the cars'"),
    "selling_gain": Entry(0, "The highest of the cars', too"),
    "demand_charge": layout.SITE_STATION_ENTRIES["demand_charge"],
    "peak": Entry(0, "The peak so far, in units of half the bus; 0 without a demand charge, as are the next two"),
    "peak_headroom": Entry(-1, "What the cars can draw under it, in the same units"),
    "flat_to_peak": Entry(-1, "How far the flat power lies above that, in tenths of the bus"),
    "flat": Entry(-1, "The cars' power at the lowest peak that meets all wishes in time, in units of half the bus"),
}

ENTRIES = Entries(CAR_ENTRIES, SITE_ENTRIES)
ROW = len(CAR_ENTRIES)
SITE = len(SITE_ENTRIES)
SITE_ACTIONS = ("power", "peak")
"""The last entries of an action."""
