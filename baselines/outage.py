"""Mending a solution after a station goes off."""

from dataclasses import replace
from typing import Any

import numpy as np

from baselines.methods import bind
from baselines.solution import Solution
from baselines.solving.solvers import Solver
from femto_gym.errors import InputError
from femto_gym.files.names import station_index
from femto_gym.objectives import as_objective
from femto_gym.radio import Radio
from femto_gym.schedules import schedule


def repair(
    solution: Solution,
    station: int | str,
    method: str | Solver = "optimal",
    *,
    radio: Radio | None = None,
    **options: Any,
) -> Solution:
    """Switch a station off, keep everyone else in place, and let `method` place its users.

    The result's instance is the network without that station, so outages can follow each other. Its
    bound is one for that whole network, where moving other users too may do better.

    Args:
        station: An index or a name.
        radio: The network's link model. With it, times are computed anew without the station's
            interference on its carrier; otherwise the other links stay as they are.
        options: As for `solve`.
    """
    before = solution.instance
    off = station_index(before.station_names, before.n_stations, station)
    time, power = before.service_time.copy(), before.rx_power_dbm
    time[off] = np.inf
    if power is not None:
        power = np.where(np.arange(before.n_stations)[:, None] == off, -np.inf, power)
    if radio is not None:
        if power is None:
            raise InputError("times can be computed anew only for an instance with rx_power_dbm")
        bits = radio.packet_bits if before.packet_bits is None else before.packet_bits
        time = radio.service_time(power, np.isinf(time), carrier=before.carrier)
        time *= bits / radio.packet_bits
    after = replace(before, service_time=time, rx_power_dbm=power)
    request = bind(method, solution.objective, options)
    mended = request.completion(after, solution.assignment, solution.assignment == off)
    plan = schedule(after, mended, admission=as_objective(solution.objective).admission)
    return Solution(after, request.name, solution.objective, plan)
