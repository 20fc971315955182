"""What traffic takes from an `Instance`: its users' links, and the radio behind them."""

from dataclasses import replace

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio
from femto_gym.scenarios import Scenario
from femto_gym.scenarios.sites import PATH_LOSS_MODELS
from femto_gym.traffic.capacity import seconds_per_bit
from femto_gym.traffic.model import Traffic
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
    users = slice(count := min(example.n_users, 100))
    links = trace_of(example, users, np.zeros(count), np.ones(count), 1.0)
    for _, _, usual in PATH_LOSS_MODELS.values():
        for radio in (usual, replace(usual, spectrum="separate")):
            bits = radio.packet_bits if example.packet_bits is None else example.packet_bits[users]
            time = bits * seconds_per_bit(links, Traffic(max_efficiency=None), radio)
            if np.allclose(time, example.service_time[:, users], rtol=1e-9, atol=0):
                return radio
    raise InputError(
        "traffic needs the bandwidth and noise behind this network's received powers; "
        "pass its Radio as radio=, or give the scenario an attribute of that name"
    )
