"""What traffic takes from an `Instance`: its users' links, their radio, and its capacity."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance
from femto_gym.problem.prices import prices_and_costs
from femto_gym.radio import Radio
from femto_gym.scenarios import Scenario
from femto_gym.scenarios.sites import PATH_LOSS_MODELS
from femto_gym.traffic.trace import Trace


def trace_of(
    network: Instance, users: Ints | slice, times: Floats, bits: Floats, timed_bits: float
) -> Trace:
    """A file for each of `users`. Bare service times are taken as those of `timed_bits`."""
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
    )


def radio_of(scenario: Scenario, example: Instance) -> Radio:
    """The scenario's own radio, or else the usual one that gives its instance's service times."""
    if isinstance(radio := getattr(scenario, "radio", None), Radio):
        return radio
    if example.rx_power_dbm is None:
        return Radio()
    some = example.select_users(np.arange(min(example.n_users, 100)))
    for _, _, usual in PATH_LOSS_MODELS.values():
        for spectrum, spacing in itertools.product(("shared", "separate"), (None, 15e3, 30e3)):
            radio = replace(usual, spectrum=spectrum, subcarrier_hz=spacing)
            bits = radio.packet_bits if some.packet_bits is None else some.packet_bits
            if np.allclose(bits * seconds_per_bit(some, radio), some.service_time, 1e-9, 0):
                return radio
    raise InputError(
        "traffic needs the bandwidth and noise behind this network's received powers; "
        "pass its Radio as radio=, or give the scenario an attribute of that name"
    )


def seconds_per_bit(network: Instance, radio: Radio) -> Floats:
    """(stations, users), with all stations interfering and no cap; `inf` forbids a link."""
    assert network.rx_power_dbm is not None
    one_bit = replace(radio, packet_bits=1.0, min_sinr_db=None)
    return one_bit.service_time(network.rx_power_dbm, ~network.permitted, carrier=network.carrier)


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
