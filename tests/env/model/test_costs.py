import numpy as np
import pytest

from days import small_day
from v2g_env import Schedule, evaluate


def test_a_hand_worked_cost():
    # 5 + 5 - 2 kWh from the grid leave 10 + 0.8 * 8 = 16.4 kWh, which is 3.6 short, one hour late.
    costs = evaluate(small_day(), Schedule([[5, 5, -2, 0]], [3]))
    parts = [costs.energy[0], costs.wear[0], costs.delay[0], costs.shortfall[0]]
    assert parts == pytest.approx([0.5 + 1.5 - 0.4, 1.2, 3, 2 * 3.6**2])
    assert costs.total == pytest.approx(sum(parts))


@pytest.mark.parametrize(
    ("cars", "power", "leaves", "cause"),
    [
        ([{}], [[5.1, 0, 0, 0]], [2], "car 0, step 0.*max_charge_kw"),
        ([{}], [[0, -4.1, 0, 0]], [2], "step 1.*max_discharge_kw"),
        ([{}], [[0, 0, 1, 0]], [2], "after its departure"),
        ([{"arrival_step": 1}], [[1, 0, 0, 0]], [2], "before its arrival"),
        ([{"initial_soc_kwh": 39}], [[5, -4, 0, 0]], [2], "capacity_kwh"),
        ([{"initial_soc_kwh": 1}], [[-4, 5, 0, 0]], [2], "below empty"),
        ([{}, {}], [[-4, 0, 0, 0]] * 2, [2, 2], "bus_kw"),
        ([{}], [[0, 0, 0, 0]], [5], "departure_step is 5"),
        ([{}], [[0, 0, 0, 0]], [1.5], "whole step"),
        ([{}], [[0, np.nan, 0, 0]], [2], "finite"),
        ([{}], [[0, 0, 0]], [2], "shape"),
    ],
)
def test_infeasible_schedules_are_refused(cars, power, leaves, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate(small_day(*cars), Schedule(power, leaves))
