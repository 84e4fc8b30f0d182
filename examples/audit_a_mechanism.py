"""Write a mechanism, and see whether drivers gain by lying to it."""

import v2g_baselines
import v2g_env


def allocate(reported):
    return v2g_baselines.solve(reported).schedule


def pay(reported, schedule, car):
    """The car's energy at market prices, and a fee on the impatience that it reports."""
    return v2g_env.evaluate(reported, schedule).energy[car] + 0.1 * reported.evs[car].delay_weight


PRIORITY_FEE = v2g_baselines.Mechanism(allocate, pay)

if __name__ == "__main__":
    days = v2g_env.sample_days(3, n_evs=3, bus_kw=7)
    for name, mechanism in (("priority fee", PRIORITY_FEE), ("vcg", "vcg")):
        result = v2g_baselines.audit(mechanism, days, pairs=0, rounds=0)
        print(f"{name}: a liar gains up to {result.max_gain:.2f}; the station's balance is {result.balance.text()}")
