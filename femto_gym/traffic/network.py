"""What traffic takes from an `Instance`: its users' links, their radio, and its capacity."""

from dataclasses import replace
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError, check_kind
from femto_gym.problem.instance import Instance
from femto_gym.problem.prices import prices_and_costs
from femto_gym.radio import Radio
from femto_gym.scenarios import UserPool
from femto_gym.scenarios.blank import BlankScenario
from femto_gym.scenarios.geometric import GeometricScenario
from femto_gym.traffic.state import for_known_rates
from femto_gym.traffic.trace import Trace


def trace_of(
    network: Instance, users: Ints | slice, times: Floats, bits: Floats, timed_bits: float
) -> Trace:
    """A file for each of `users`. Bare service times are taken as those of `timed_bits`."""
    refuse_quota(network.quota)
    time, power = network.service_time[:, users], network.rx_power_dbm
    return Trace(
        times,
        None if power is None else power[:, users],
        bits,
        rate=timed_bits / time if power is None else None,
        permitted=time < np.inf,
        is_macro=network.is_macro,
        azimuth_deg=network.azimuth_deg,
        carrier=network.carrier,
        station_xy=network.station_xy,
        user_xy=None if network.user_xy is None else network.user_xy[users],
        station_names=network.station_names,
        user_data={name: each[users] for name, each in (network.user_data or {}).items()},
    )


def refuse_quota(quota: Floats | None) -> None:
    """Refuse a network that has quotas."""
    if quota is not None:
        raise InputError(
            "quota does not apply to live traffic or cell control, where a station's queue takes "
            "any number of files; give a scenario without one"
        )


def radio_of(scenario: Any, example: Instance, given: Radio | None) -> Radio:
    """The `given` radio, or the scenario's, or its instance's, with what its tiers state.

    For bare service times, it sets only the units and the backhaul.
    """
    if given is not None:
        check_kind("radio", given, Radio)
    if isinstance(scenario, GeometricScenario):
        return (scenario if given is None else replace(scenario, radio=given)).station_radio
    own = getattr(scenario, "radio", None)
    own = own if isinstance(own, Radio) else example.radio
    if example.rx_power_dbm is None and given in (None, own):  # Its times have its law in them.
        return for_known_rates(own or Radio())
    radio: Radio | None = given or own
    if radio is None:
        raise InputError(
            "traffic needs the bandwidth and noise behind this network's received powers; "
            "pass its Radio as radio=, or give the scenario an attribute of that name"
        )
    if given is None and not isinstance(scenario, UserPool | BlankScenario):
        power = example.rx_power_dbm
        if power is not None and not radio.explains(example, power):
            raise InputError(
                f"the scenario {type(scenario).__name__} draws other rates than its radio gives, "
                "and files get a radio's. State your law as Radio(rate=...), or give the task "
                "radio= to set the drawn rates aside"
            )
    return radio


def capacity(time: Floats, rounds: int) -> float:
    """The most users a second that any association sustains, if these are equally likely.

    It is the inverse of the makespan per user of LP (8), found by `rounds` steps on its dual.
    """
    return float(1 / prices_and_costs(time, rounds)[1].mean())


def full_power_w(scenario: Any, is_macro: Bools) -> Floats:
    """(stations,): what each sends at full power. It is 1 W where a scenario does not say."""
    if (dbm := getattr(scenario, "tx_power_dbm", None)) is None:
        tiers = (getattr(scenario, name, None) for name in ("macro", "small_cell"))
        dbm = np.where(is_macro, *(getattr(tier, "power_dbm", 30.0) for tier in tiers))
    watts: Floats = 10 ** (np.broadcast_to(dbm, is_macro.shape) / 10 - 3)
    return watts
