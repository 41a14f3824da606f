"""Small random PyPSA dispatch networks, written as its users write them. Nearly all are feasible."""

import numpy as np
import pandas as pd


def random_network(pypsa, seed):
    rng, n = np.random.default_rng(seed), pypsa.Network(name=f"random-{seed}")

    def pick(*values):
        return values[rng.integers(len(values))]

    def chance(probability):
        return rng.random() < probability

    def by_period(*values):
        return [pick(*values) for _ in range(count)] if chance(0.5) else pick(*values)

    def steering(least):
        """Start-up ramps lie where they set no least output, which is the one thing that a case cannot hold."""
        found, ramp = {}, pick(0.2, 0.5)
        if chance(0.4):
            found = {"ramp_limit_up": ramp, "ramp_limit_down": pick(ramp, np.nan), "p_init": pick(np.nan, 20)}
        if stepwise and chance(0.4):
            found |= {"committable": True, "start_up_cost": pick(0, 300), "shut_down_cost": pick(0, 50)}
            found |= {"stand_by_cost": pick(0, 40), "min_up_time": pick(0, 2, 3), "min_down_time": pick(0, 2)}
            found |= pick(
                {}, {"up_time_before": 0}, {"up_time_before": 0, "down_time_before": 1}, {"up_time_before": 5}
            )
            for way, when in (("up", "start_up"), ("down", "shut_down")):
                if found.get(f"ramp_limit_{way}") == ramp:
                    found[f"ramp_limit_{when}"] = pick(max(least, ramp), least + ramp)
        return found if stepwise else {}

    count, hours, stepwise = pick(1, 3, 4, 6), pick(1, 1, 3, 0.5), chance(0.7)
    n.set_snapshots(pick(range(count), pd.date_range("2030-01-01", periods=count, freq=pd.Timedelta(hours=hours))))
    n.snapshot_weightings = n.snapshot_weightings.mul(hours * (1 if stepwise else rng.integers(1, 4, count)), axis=0)
    if chance(0.2):
        n.snapshot_weightings["objective"] *= 7
    n.add("Carrier", ["coal", "gas", "wind"], co2_emissions=[0.34, 0.2, 0])
    buses = list("ABCD")[: pick(1, 2, 3, 4)]
    n.add("Bus", buses, v_nom=380, carrier=pick("AC", "AC", "AC", "electricity"))
    n.add("Generator", buses, bus=buses, p_nom=pick(1000, np.inf), marginal_cost=300)
    n.add("Generator", buses, suffix=" dump", bus=buses, p_nom=500, sign=-1, marginal_cost=pick(5, 40))
    for bus in buses:
        n.add("Load", bus, bus=bus, p_set=by_period(0, 30, 60, 110))
    for i, (a, b) in enumerate(pair for pair in ("AB", "BC", "CA", "CD") if pair[1] in buses and pair[0] in buses):
        size = {"bus0": a, "bus1": b, "s_nom": pick(20, 60), "s_max_pu": pick(1, 0.7)}
        if chance(0.6):
            n.add("Line", i, x=pick(10, 30), r=pick(1, 4), v_ang_max=pick(np.inf, np.inf, 0.2), carrier="", **size)
        elif chance(0.4):
            n.add("Transformer", i, x=0.02, r=0.002, phase_shift=pick(0, 0.1), **size)
        elif chance(0.8):
            terms = {"p_min_pu": pick(0, -1), "efficiency": pick(1, 0.9), "marginal_cost": by_period(0, 2)}
            n.add("Link", i, bus0=a, bus1=b, p_nom=30, p_max_pu=by_period(0.2, 1), **terms)
    for i in range(pick(1, 2, 4)):
        least, own = pick(0, 0.3), {"carrier": pick("coal", "gas", ""), "efficiency": pick(0.4, 0.55)}
        own |= {"p_min_pu": least, "p_max_pu": by_period(0.6, 1), "marginal_cost": by_period(-5, 12, 25, 60)}
        n.add("Generator", i, bus=pick(*buses), p_nom=pick(50, 80), **own, **steering(least))
    if chance(0.6):
        wind = {"p_max_pu": by_period(0, 0.3, 1), "marginal_cost": pick(0, 0, 0.015)}
        n.add("Generator", "wind", bus=pick(*buses), p_nom=90, carrier="wind", **wind)
    if chance(0.2):
        n.add("Generator", "contract", bus=pick(*buses), p_nom=20, p_set=by_period(5, 15), marginal_cost=70)
    if chance(0.3):
        n.add("Bus", "hub", carrier="gas")
        n.add("Generator", "field", bus="hub", p_nom=pick(150, np.inf), marginal_cost=by_period(10, 20), carrier="gas")
        n.add("Load", "boilers", bus="hub", p_set=pick(0, 10))
        own = {"efficiency": 0.5, "marginal_cost": 1, "p_min_pu": 0.2}
        n.add("Link", "turbine", bus0="hub", bus1=pick(*buses), p_nom=100, **own, **steering(0.2))
    loss = pick(0, 0.05) * stepwise
    if chance(0.5):
        own = {"marginal_cost": pick(0, 3), "standing_loss": loss, "inflow": by_period(0, 0, 15)}
        own |= {"efficiency_store": pick(1, 0.9), "efficiency_dispatch": pick(1, 0.8), "p_min_pu": pick(-1, -0.5, 0)}
        own |= {"cyclic_state_of_charge": chance(0.4), "state_of_charge_initial": pick(0, 25)}
        n.add("StorageUnit", 0, bus=pick(*buses), p_nom=20, max_hours=pick(2, 6), **own)
    if chance(0.4):
        own = {"e_cyclic": chance(0.4), "e_initial": 20, "e_min_pu": pick(0, 0.2), "standing_loss": loss}
        bus = pick(*buses)
        if chance(0.6):
            n.add("Bus", "hydrogen", carrier="H2")
            n.add("Link", "electrolyser", bus0=bus, bus1="hydrogen", p_nom=25, efficiency=0.7)
            n.add("Link", "fuel cell", bus0="hydrogen", bus1=pick(*buses), p_nom=15, efficiency=0.5, marginal_cost=1)
            bus = "hydrogen"
        n.add("Store", "tank", bus=bus, e_nom=60, marginal_cost=pick(0, 0, 2), **own)
    if chance(0.4):
        n.add("GlobalConstraint", "co2", sense="<=", constant=pick(35, 60) * n.snapshot_weightings["generators"].sum())
    return n


def least_cost(network):
    """By PyPSA. Infinite if there is no solution."""
    status = network.optimize(log_to_console=False, progress=False, mip_rel_gap=0)
    return network.objective if status == ("ok", "optimal") else np.inf
