"""How large a day and its values may be."""

MAX_CARS = 5_000
MAX_STEPS = 2_016  # a week of five minutes
MAX_VALUE = 1e6
MAX_WEIGHT = 1e9
MAX_BUS_KW = 1e9
MAX_FEEDERS = 256
MAX_DEPTH = 16  # feeders from the bus to a car
