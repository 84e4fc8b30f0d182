"""The layout of the observation: one row a car in order of deadline, then the empty rows, then the station's values.

Every value is a ratio from -1 to 1, so none depends on the unit of money or energy, or on the length of the day.
Most are squashed, as x / (1 + |x|). A balance of a and b is (√a - √b) / (√a + √b), which is 0 where they are equal.
"""

from v2g_env.dispatch.entries import Entries, Entry

CAR_ENTRIES = {
    "present": Entry(0, "1 in a row that holds a car"),
    "due": Entry(0, "1 from its desired departure on, when its hold counts"),
    "need_steps": Entry(-1, "Steps at full power that it still needs; negative above its wish"),
    "need_hours": Entry(-1, "The same in units of 3 hours"),
    "hours_to_departure": Entry(-1, "In units of 3 hours; negative when it is late"),
    "laxity": Entry(-1, "Hours that it could wait and still get its wish in time"),
    "stored": Entry(0, "Its charge, in units of 2 hours at full discharge; 0 if it cannot discharge"),
    "room": Entry(0, "The empty part of its battery, in units of 2 hours at full power"),
    "hold_margin": Entry(-1, "The margin of the hold rule, divided by its highest value"),
    "own_delay": Entry(-1, "Hours that it would stay late if it had the bus to itself"),
    "likely_delay": Entry(0, "Hours that it would stay late if the cars were served in the order of the rows"),
    "bus_price": Entry(-1, "Balance of what a step of its charging would cost the others, and its next step of delay"),
    "queue": Entry(0, "Bus time that the cars in the rows before it need, in units of 3 hours"),
    "due_overload": Entry(-1, "Hours of bus that are lacking by its deadline, for the cars due by then"),
    "forced_overload": Entry(-1, "The same, with what later cars cannot put off"),
    "net_overload": Entry(-1, "The same, less what later cars can lend"),
    "earlier_overload": Entry(-1, "The highest forced overload of the rows before it"),
    "later_overload": Entry(-1, "The highest forced overload of its row and those after it"),
    "cheap_overload": Entry(-1, "The same as the last, if only steps that are cheaper than this one count"),
    "charge_to_bus": Entry(-1, "Balance of its charging limit and the bus"),
    "discharge_to_charge": Entry(-1, "Balance of its two limits"),
    "impatience": Entry(-1, "Balance of its delay weight and the mean one of the cars present"),
    "delay_to_shortfall": Entry(-1, "Balance of its next step of delay and a shortfall of one step's energy"),
    "energy_to_delay": Entry(-1, "Balance of a step's energy and wear, and its next step of delay"),
    "need_beyond_cheaper": Entry(-1, "Hours of its need that the cheaper steps of its stay do not cover"),
    "price_to_wear": Entry(-1, "The price in units of its wear cost"),
    "gain_from_buying": Entry(-1, "What a kWh bought now earns at the highest price of its stay, after wear"),
    "gain_from_selling": Entry(-1, "What a kWh sold now earns if bought back at the lowest one, after wear"),
}
STATION_ENTRIES = {
    "hours_left": Entry(0, "Until the day ends, in units of 4 hours"),
    "cars": Entry(0, "The number present, in units of 5"),
    "demand": Entry(-1, "Balance of what the cars want in this step and the bus"),
    "final_overload": Entry(-1, "Hours of bus that are lacking by the end of the day"),
}
# These come after the others. They describe what a site adds to the paper's model, and are 0 on the paper's days.
SITE_CAR_ENTRIES = {
    "feeder_squeeze": Entry(0, "On its most crowded feeder, the share of the cars' full power that does not fit"),
    "taper": Entry(0, "The share of its power that the taper takes now"),
    "round_trip_loss": Entry(0, "The share of energy that charging and discharging loses"),
    "shared_charger": Entry(0, "1 if its charger is used in turn, so that an arrival can end its hold"),
}
SITE_STATION_ENTRIES = {
    "sun": Entry(0, "Solar power now, in units of what the cars present can draw"),
    "sun_ahead": Entry(-1, "Its mean change over the next 3 hours"),
    "site_load": Entry(0, "Other load behind the meter, in the same units"),
    "import_squeeze": Entry(0, "The share of what the cars can draw that the import limit does not allow"),
    "import_squeeze_ahead": Entry(0, "The highest such share in the next 3 hours"),
    "export_squeeze": Entry(0, "The same for the export limit now"),
    "sell_discount": Entry(0, "How far the selling price lies below the price, in units of the price"),
    "demand_charge": Entry(0, "The demand charge, in units of 3 hours' price"),
    "peak_headroom": Entry(0, "What the cars can draw free of it"),
}

ENTRIES = Entries(CAR_ENTRIES | SITE_CAR_ENTRIES, STATION_ENTRIES | SITE_STATION_ENTRIES)
ROW = len(ENTRIES.of_a_car)
STATION = len(ENTRIES.of_the_station)
