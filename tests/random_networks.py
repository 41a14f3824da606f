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


# Other values than PyPSA's default, by attribute. A flag is turned over.
_FIGURES = {
    "p_nom s_nom e_nom": (0, 35, np.inf),
    "p_nom_mod s_nom_mod e_nom_mod p_nom_min s_nom_min e_nom_min p_nom_set s_nom_set e_nom_set": (10,),
    "p_nom_max s_nom_max e_nom_max e_sum_min e_sum_max constant": (20, 90),
    "p_min_pu e_min_pu": (-0.5, 0, 0.4),
    "p_max_pu e_max_pu s_max_pu maintenance_pu": (0, 0.5, 0.9, 1.2),
    "p_set p_init e_set p_dispatch_set p_store_set state_of_charge_set e_initial state_of_charge_initial": (0, 8, 15),
    "inflow": (-2, 0, 30),
    "sign": (-1, 0.01, 2),
    "marginal_cost stand_by_cost co2_emissions": (-4, 0.5, 30),
    "marginal_cost_quadratic": (0.1, 0.4),
    "marginal_cost_storage spill_cost start_up_cost shut_down_cost capital_cost fom_cost": (0, 3, 200),
    "efficiency efficiency_store efficiency_dispatch": (0.05, 0.6, 1.3),
    "standing_loss": (0.02, 0.3),
    "min_up_time min_down_time up_time_before down_time_before delay maintenance_events build_year": (0, 1, 2, 3),
    "ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down": (0.1, 0.35, 0.7),
    "max_hours maintenance_duration lifetime": (0.5, 2, np.inf),
    "x r g b length terrain_factor num_parallel weight q_set v_nom y": (2, 40),
    "v_ang_max phase_shift phase_shift_max v_mag_pu_set v_mag_pu_min v_mag_pu_max": (0.1, 0.6),
    "v_ang_min phase_shift_min": (-0.1,),
    "tap_ratio": (0.9, 1.1),
    "tap_side tap_position": (1,),
    "overnight_cost discount_rate max_growth max_relative_growth": (0.5,),
    "carrier": ("coal", "heat", "DC", "gas"),
    "sense": ("==", ">="),
}
VALUES = {attribute: values for attributes, values in _FIGURES.items() for attribute in attributes.split()}
LABELS = "name type bus bus0 bus1 control unit location color nice_name model carrier_attribute investment_period"
COMPONENTS = "buses carriers generators loads links stores storage_units lines transformers global_constraints"


def inputs_of(network):
    """All of PyPSA's own list that are figures or flags, each with its component."""
    for kind in COMPONENTS.split():
        defaults = network.c[kind].defaults
        given = defaults.index[defaults["status"].str.startswith("Input", na=False)]
        yield from ((kind, attribute) for attribute in given if attribute not in LABELS.split())


def with_any_attributes(network, seed):
    """Set a few inputs of random elements, as constants or as series. Returns what was set."""
    rng, changes = np.random.default_rng(seed), []
    inputs = [(kind, attribute) for kind, attribute in inputs_of(network) if len(network.c[kind].static)]
    for i in rng.choice(len(inputs), rng.integers(1, 6)):
        kind, attribute = inputs[i]
        component = network.c[kind]
        name, default = rng.choice(component.static.index), component.defaults.at[attribute, "default"]
        values = (not component.static.at[name, attribute],) if isinstance(default, bool) else VALUES[attribute]
        drawn = [values[k] for k in rng.integers(len(values), size=len(network.snapshots))]
        if attribute in component.dynamic and rng.random() < 0.4:
            component.dynamic[attribute][name] = np.array(drawn, float)
        elif component.static[attribute].dtype.kind != "i" or np.isfinite(drawn[0]):
            component.static.at[name, attribute], drawn = drawn[0], drawn[0]
        changes.append((kind, str(name), attribute, drawn))
    return changes


def least_cost(network):
    """By PyPSA. Infinite if there is no solution."""
    _, ending = network.optimize(log_to_console=False, progress=False, mip_rel_gap=0, time_limit=10)
    if ending not in ("optimal", "infeasible"):
        raise ValueError(ending)
    return network.objective if ending == "optimal" else np.inf
