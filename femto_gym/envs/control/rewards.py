"""Rewards that are easier to learn from: shaped ones, and one for each cell."""

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.envs.control.state import Cells
from femto_gym.traffic.state import Queues

# In a larger network a high offset saves energy at once, and costs latency rarely and late.
FEW_CELLS = 20

_USUAL_TIME = 0.5  # a waiting file's time, over its time with all stations interfering
_HORIZON = 4  # periods
_SAMPLED_USERS = 1500
_NEAR = 0.07  # the share of a cell's overlap from which another cell's cost counts in full


def closeness(gain: Floats) -> Floats:
    """(cells, cells), from 0 to 1: how far the same users hear two cells.

    Args:
        gain: (files, cells): what each file's user receives.
    """
    heard = np.sqrt(gain[:_SAMPLED_USERS])
    heard /= heard.max(axis=1, keepdims=True) + 1e-300
    heard *= heard > 0.1
    overlap = heard.T @ heard
    np.fill_diagonal(overlap, 0)
    share = overlap / (overlap.sum(axis=1, keepdims=True) + 1e-300)
    near: Floats = np.minimum(np.maximum(share, share.T) / _NEAR + np.eye(len(share)), 1)
    return near


def backlog_cost(queues: Queues, state: Cells, rows: slice) -> Floats:
    """(days, cells): an estimate of what the files in the system will yet cost.

    It has their latency, their energy, and the time that later files will wait for them. It is 0
    for an empty cell, so charging its changes leaves the return as it is.
    """
    network, stations, services = queues.network[rows], queues.stations[rows], queues.services[rows]
    day, cells = state.day[rows, None], state.cells[rows]
    row, place = np.nonzero(np.arange(services.shape[1]) < network["n_services"][:, None])
    served, work = services[row, place], _USUAL_TIME * stations["work"] * (stations["files"] > 0)
    left = (served["finish"] - network["now"][row]) * served["speed"] / served["rate"]
    sending = np.zeros_like(work)
    np.add.at(sending, (row, served["station"]), left)
    work += sending
    # A file that comes during a transfer waits for half of it. In a large network, later files
    # are taken to wait for all of the work.
    blocking = work if work.shape[1] > FEW_CELLS else sending
    rate = cells["awake_files"] / (np.maximum(cells["awake_periods"], 1) * day["period"])
    coming = rate * np.minimum(blocking, day["period"] * _HORIZON)
    # Shortest first, a present file waits for less than half of the work.
    seconds = work * (1 + np.maximum(stations["files"] - 1, 0) / 4) + coming * blocking / 2
    joules = work * (cells["busy_w"] - cells["idle_w"])
    cost: Floats = (1e3 * seconds + day["energy_weight"] * joules) / network["n_files"][:, None]
    return cost
