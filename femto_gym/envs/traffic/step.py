"""One step of each episode: a file joins a station, and time passes until the next one comes."""

from typing import NamedTuple

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.jit import inlined, kernel
from femto_gym.envs.traffic.reports import run_and_report
from femto_gym.traffic.queues import copy_state, episode, join, next_arrival, run, run_inlined
from femto_gym.traffic.state import Queues

# Shaping drains the queues at each step while they hold so many files. Beyond, it does so only
# often enough to drain so many files a step.
_ALWAYS_DRAINED, _DRAINED_A_STEP = 1000, 128


class Outcome(NamedTuple):
    """What the last step gave. B counts episodes and M stations."""

    reward: Floats  # (B,)
    invalid: Bools  # (B,)
    cursor: Ints  # (B,): files that have joined
    size: Ints  # (B,): files in all
    mask: Bools  # (B, M): the candidates


@inlined
def strongest(queues: Queues, file: int) -> int:
    """The permitted station that a file's user hears best."""
    best, best_gain = 0, -1.0
    for station in range(len(queues.stations)):
        gain = queues.gain[file, station] * queues.permitted[file, station]
        if gain > best_gain:
            best, best_gain = station, gain
    return best


@inlined
def _choice(
    known: Queues, outcome: Outcome, row: int, levels: Floats, action: int
) -> tuple[int, float]:
    """An action's station and power. For a masked station it is the strongest one."""
    station, power = action, levels[0]
    if len(levels) > 1:
        station, power = action // len(levels), levels[action % len(levels)]
    outcome.invalid[row] = not outcome.mask[row, station]
    return strongest(known, known.network.arrived) if outcome.invalid[row] else station, power


@inlined
def _offer(known: Queues, outcome: Outcome, row: int, weakest: float) -> None:
    network, mask = known.network, outcome.mask[row]
    outcome.cursor[row], outcome.size[row] = network.arrived, network.n_files
    file, over = network.arrived, network.arrived == network.n_files
    floor = 0.0 if over else weakest * known.gain[file, strongest(known, file)]
    for other in range(len(mask)):
        mask[other] = over or (known.permitted[file, other] & (known.gain[file, other] >= floor))


@kernel
def advance(
    batch: Queues,
    reported: Queues | None,
    period: float,
    outcome: Outcome,
    weakest: float,
    levels: Floats,
    actions: Ints,
    first: int,
    end: int,
) -> None:
    """Step the episodes from `first` to `end`. An action of -1 only offers the first file.

    Args:
        reported: The queues as the controller knows them, with a report every `period` seconds.
            With None it knows the true ones, and Numba leaves the reports out of the kernel.
        weakest: The least power of a candidate, over that of the strongest.
        levels: The shares of full power that an action chooses from.
    """
    for row in range(first, end):
        queues = episode(batch, row)
        known, network = queues if reported is None else episode(reported, row), queues.network
        outcome.reward[row], outcome.invalid[row] = 0.0, False
        if actions[row] >= 0 and network.arrived < network.n_files:
            station, power = _choice(known, outcome, row, levels, actions[row])
            join(queues, station, power)
            if reported is None:
                spent = run_inlined(queues, next_arrival(queues))
            else:
                join(known, station, power)
                spent = run_and_report(queues, known, period)
            outcome.reward[row] = -1e3 * spent / network.n_files
        _offer(known, outcome, row, weakest)


@kernel
def shape(
    batch: Queues, spare: Queues, reward: Floats, charged: Floats, first: int, end: int
) -> None:
    """Charge now the latency that the present files would have if no other came.

    Under a great overload, most steps pay nothing, and the next drain charges for all of them.

    Args:
        charged: (B,): how much of that earlier rewards have charged.
    """
    for row in range(first, end):
        queues, ahead = episode(batch, row), episode(spare, row)
        present = queues.network.present * (charged[row] != 0)  # A fork's first drain is due.
        if present > _ALWAYS_DRAINED and queues.network.arrived % (present // _DRAINED_A_STEP):
            charged[row], reward[row] = charged[row] + reward[row], 0.0
            continue
        copy_state(queues, ahead)
        to_come = 1e3 * run(ahead, np.inf) / max(queues.network.n_files, 1)
        reward[row] -= to_come - charged[row]
        charged[row] = to_come
