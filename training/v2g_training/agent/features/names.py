"""The features by name. Stored weights depend on their order and on each one's formula.

All are ratios, so none depends on the unit of money or of energy, on the order of the places, or on how many are
empty. The terms:

- A car's *rate* is the energy that it can charge in a step on the way to its wish, and its *need* what it lacks of it.
- Its *deadline* is its desired departure, kept between now and the end of the outlook.
- An *overload* at a step is the energy needed by then, less some supply, in steps of the mean supply. The *forced* need
  is that of the cars due by then, and what later cars cannot put off.
- The *queue* has the cars in order of departure and then of need. Equal cars go by place, which breaks their tie.
- Money is in units of the *usual cost* of a kWh: the mean price ahead and the mean wear.
"""

from typing import Any

import numpy as np

# These have no bound, so the network sees each of them twice, squashed in two ways.
SQUASHED = {
    "need_steps": "Steps at its rate to reach the wish; negative above it",
    "steps_to_departure": "Steps until the desired departure; negative once the car is late",
    "laxity": "Steps that the car can idle and still reach its wish in time",
    "stored_steps": "The battery's charge, in steps at its rate",
    "room_steps": "Steps at its rate to fill the battery",
    "due_overload": "The overload at the deadline, of the cars due by then",
    "forced_overload": "The forced overload at the deadline",
    "net_overload": "The same, less what later cars can lend",
    "later_overload": "The highest forced overload from the deadline on",
    "later_net_overload": "The highest net overload from the deadline on",
    "earlier_overload": "The highest forced overload at an earlier car's deadline",
    "cheap_overload": "The highest forced overload from the deadline on, if only cheaper energy is used",
    "equal_overload": "The same, if later steps at the present price are used too",
    "sun_overload": "The same, if only the surplus sun of later steps is used",
    "peak_overload": "The same, if the peak does not rise",
    "feeder_overload": "The same, on its most overloaded feeder and in steps of that feeder",
    "final_overload": "The overload of all needs at the end of the day",
    "queue_lateness": "Steps after its desired departure at which it would be done, if served in the queue's order",
    "borrowing_lateness": "The same, if the cars behind it lend",
    "urgency_lateness": "The first again, if cars that are due together go by the cost of delay for each kWh",
    "overstay_steps": "How much longer it pays to stay after the deadline, alone and at its rate",
    "queue_overstay_steps": "The same, behind the cars before it",
    "hold_gain": "What a step's charge saves beyond the cost of a step's delay, relative to that cost",
    "need_beyond_cheaper": "Steps of need that the cheaper energy before the deadline cannot cover",
    "need_beyond_equal": "The same, if later steps at the present price are used too",
    "need_beyond_sun": "The same, with the surplus sun of later steps alone",
    "marginal_price_gap": "The dearest price that the need takes, cheapest steps first, less the present price",
    "shared_price_gap": "The same for the forced need of all cars, at this deadline or the last one",
    "buy_margin": "The gain from charging now and discharging at the highest price before the deadline",
    "sell_margin": "The gain from discharging now and charging at the lowest price before the deadline",
    "price_less_wear": "What a discharged kWh earns now",
    "excess_demand": "What all cars want in this step beyond the limit, over the rate",
    "surplus": "The sun less the other load, over the rate",
    "peak_headroom": "What the cars can draw without a new peak, over the rate",
    "peak_rise": "How far the likely peak lies above the peak so far, over the rate",
    "shortfall_slope_now": "The marginal shortfall cost on leaving now",
    "shortfall_slope_at_deadline": "The marginal shortfall cost at the deadline, after charging at its rate",
    "delay_slope": "The delay cost of one more step after the overstay, for each kWh of that step",
}
# These are of order one already, and the network sees them as they are.
PLAIN = {
    "need_clipped": "need_steps, scaled and clipped",
    "departure_clipped": "steps_to_departure, scaled and clipped",
    "overstay_clipped": "queue_overstay_steps, scaled and clipped",
    "overload_clipped": "later_overload, scaled and clipped",
    "is_due": "1 at or past the desired departure, else 0",
    "peers_before": "The cars due at the same step that are before it in the queue, on a log scale",
    "peers_after": "Those that are behind it",
    "bus_share": "The rate over the bus limit",
    "discharge_ratio": "The discharging limit over the rate",
    "others_discharge": "The other cars' discharging limits over the bus limit, on a log scale",
    "taper": "The share of its power that the taper takes now",
    "round_trip_loss": "The energy that discharging loses",
    "feeder_squeeze": "On its most crowded feeder, the share of what the cars want now that does not fit",
    "delay_weight": "The cost of a squared step of delay, on a log scale",
    "impatience": "The delay weight as a share of itself and the cars' mean",
    "shortfall_weight": "The cost of a shortfall of one step's energy, on a log scale",
    "wear_cost": "The wear cost of a kWh",
    "price": "The present price",
    "sell_discount": "How far the selling price lies below the price",
    "demand_charge": "The demand charge, for each kWh of an hour at the peak, on a log scale",
    "likely_peak": "The likely peak over the bus limit, if there is a demand charge",
    "most_now": "What the cars may draw now, over the bus limit",
    "most_soon": "The least of that in the next 3 hours",
    "may_give": "What the cars may give back now, over the bus limit",
    "step_length": "The length of a step, on a log scale",
    "hours_left": "Hours until the day ends, on a log scale",
    "clock_sine": "The time of day, on a circle",
    "clock_cosine": "Its other coordinate",
    "crowd": "The number of cars present, on a log scale",
}
DESCRIPTION = np.dtype([(name, np.float64) for name in SQUASHED | PLAIN])
Description = Any
"""A row of `DESCRIPTION`: a car's features, with the names of the two tables."""
FEATURES = 2 * len(SQUASHED) + len(PLAIN)
