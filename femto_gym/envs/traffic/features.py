"""The `local` observation: a block of features per action. `Features` defines each.

Each is a count or a ratio x, shown as log₂(1 + x). The unit of time is that of a mean file on a
mean strongest link, as measured so far. So they mean the same on any network and at any file size.
"""

from typing import Any, NamedTuple

from femto_gym.arrays import Bools, Floats, Floats32
from femto_gym.compiled.jit import inlined, kernel
from femto_gym.compiled.lanes import LANES, least, load, log2, most, splat, store, total
from femto_gym.envs.traffic import counters as rows
from femto_gym.envs.traffic.counters import Counters, efficiency, gains, interference_from
from femto_gym.envs.traffic.overlaps import meet_rivals, refine_drains, time_among_rivals, time_lost
from femto_gym.envs.traffic.step import strongest
from femto_gym.traffic.queues import bits_left, episode, full_rate
from femto_gym.traffic.state import FCFS, PS, SRPT, Queues
from femto_gym.traffic.waiting import no_longer_than

LARGEST = 16.0  # of any feature


# Each field holds eight stations.
class Features(NamedTuple):
    """One station's block in live traffic.

    Each raw value x appears as log₂(1 + x). The unit of time is that of a mean file on a mean
    strongest link. Running means remember 50 arrivals per station. The features up to `rival_drain`
    describe the new file at this station, and are 0 where the station is masked.

    Each name of `user_data` ends the block with `relative_data_NAME`. That is x / (|x| + m), for
    the file's value x and the mean m of |x| over the files so far.
    """

    candidate: Any  #: 1 if the mask permits the station.
    weakness: Any  #: The strongest station's power over this one's, less 1.
    time: Any  #: The file's time here, with all stations interfering.
    time_now: Any  #: Its time with the stations that transmit now.
    time_soon: Any  #: Its time if it keeps that rate until its strongest interferer is empty.
    time_usual: Any  #: Its time with each station interfering as often as usual.
    work_ahead: Any  #: The time of the files that it would wait for, with all stations interfering.
    latency: Any  #: Its likely wait plus `time_soon`.
    delay: Any  #: `time_soon` times the number of files that would wait for it.
    harm: Any  #: The files at other stations, each times the share of rate that it would lose.
    lasting_harm: Any  #: The time that those files would lose.
    cost: Any  #: The sum of `latency`, `delay` and `lasting_harm`.
    rival_drain: Any  #: The mean `drain` of its interferers, weighted by their power.
    macro: Any  #: 1 for a macro station.
    files: Any  #: The files that the station holds.
    backlog: Any  #: Their time, with all stations interfering.
    residual: Any  #: The likely time left of the files in service.
    drain: Any  #: That, plus the waiting bits at the station's mean rate so far.
    utilisation: Any  #: The share of the arrivals that found the station busy.
    recent_utilisation: Any  #: The same over the last 3 arrivals per station.
    mean_files: Any  #: The mean number of files that arrivals found there.
    demand: Any  #: The files per unit of time that hear it best.
    #: The files per unit of time that could take it, each split among its candidates.
    coverage: Any
    intake: Any  #: The files per unit of time that it got.
    exposure: Any  #: All files per unit of time, each times the share of rate that it loses to it.
    size: Any  #: The file's size over the mean size so far.
    size_spread: Any  #: The variance of the sizes over their squared mean.
    crowd: Any  #: The files in the system per station.
    experience: Any  #: How full the running means are, from 0 to 1.
    idle_silent: Any  #: 1 under `interference="busy"`.
    by_arrival: Any  #: 1 under `fcfs`.
    interrupts: Any  #: 1 under `srpt` or `ps`.


class PowerFeatures(NamedTuple):
    """What several power levels add, before any user data.

    There is then a block for each station and level, with the times and harms of that level.
    """

    power_cut: Any  #: Full power over the block's level, less 1; 0 if masked.
    station_power: Any  #: The share of full power with which the station interferes now.
    sinr_now: Any  #: The file's SINR at that level, with each station as it is; 0 if masked.


LOCAL_FEATURES, POWER_FEATURES = Features._fields, PowerFeatures._fields


@inlined
def _place_in_queue(
    queues: Queues, overall: Any, table: Floats32, station: int, time: float
) -> None:
    """Write the rows of a file of `time` seconds at a station.

    AHEAD is the work that it would wait for, with all stations interfering, and WAIT the same at
    the present rate and the station's pace. BEHIND counts the files that would wait for it.
    """
    network, own, per_unit = queues.network, queues.stations[station], overall.rate / overall.bits
    ahead, wait, behind = table[rows.BACKLOG, station], table[rows.DRAIN, station], 0.0
    if network.discipline == PS:
        ahead = wait = 0.0
        for place in range(network.n_services):
            service = queues.services[place]
            if service.station == station:
                shared = min(bits_left(service, network.now) / service.full_rate, time)
                ahead, behind = ahead + shared * per_unit, behind + shared / time
                wait += shared * per_unit * service.full_rate / service.rate
    elif network.discipline != FCFS and own.files > 0:
        count, work, bits = no_longer_than(queues, station, time)
        service = queues.services[own.service]
        sending = bits_left(service, network.now) / service.full_rate
        stays = network.discipline != SRPT or sending <= time
        ahead, behind = (work + sending * stays) * per_unit, own.files - count - stays
        wait = bits / overall.bits * table[rows.PACE, station]
        wait = table[rows.RESIDUAL, station] * stays + max(wait - table[rows.SENT, station], 0.0)
    table[rows.TIME, station] = min(time * per_unit, 1e30)
    table[rows.AHEAD, station], table[rows.WAIT, station] = min(ahead, 1e30), min(wait, 1e30)
    table[rows.BEHIND, station] = behind


@inlined
def _interference(queues: Queues, table: Floats32, first: int) -> tuple[Any, Any, Any, Any]:
    """What the current file would meet at each station, with the noise.

    With all rivals; with each at its present power; and with each at its mean power. Last, the
    sum of each rival's interference times its DRAIN.
    """
    everyone = now = usual = splat(1)
    drains = splat(0)
    for station in range(len(queues.stations)):
        heard = interference_from(queues, table, first, station)
        everyone = everyone + heard
        now = now + heard * table[rows.POWER, station]
        usual = usual + heard * table[rows.MEAN_POWER, station]
        drains = drains + heard * table[rows.DRAIN, station]
    return everyone, now, usual, drains


@inlined
def _write(
    queues: Queues,
    counters: Counters,
    first: int,
    best: int,
    level: int,
    power: float,
    out: Floats32,
) -> None:
    (overall, table, _, pairs, block), waiting = counters, counters.losses[level]
    network, file, n_stations = queues.network, queues.network.arrived, len(queues.stations)
    candidate, heard = load(table, (rows.CANDIDATE, first)), gains(queues, file, first)
    gain = heard * power
    time = candidate * load(table, (rows.TIME, first))
    wait = candidate * load(table, (rows.WAIT, first))
    time_now = time_soon = time_usual = rival_drain = harm = lasting = sinr_now = splat(0)
    if total(candidate) > 0:
        everyone, now, usual, drains = _interference(queues, table, first)
        backhaul = load(table, (rows.BACKHAUL, first))
        bits = time * efficiency(queues, gain / everyone, backhaul)
        sinr_now = gain / now
        time_now = time_soon = bits / efficiency(queues, sinr_now, backhaul)
        if network.idle_silent:
            harm = meet_rivals(queues, table, pairs, waiting, first, power)
            time_soon = time_among_rivals(queues, table, pairs, first, bits, gain)
            lasting = time_lost(queues, table, pairs, waiting, first, time_soon)
        time_usual, rival_drain = (
            bits / efficiency(queues, gain / usual, backhaul),
            drains / everyone,
        )
    delay = time_soon * load(table, (rows.BEHIND, first))
    arrivals = 1 / max(overall.gap * overall.rate / overall.bits, 1e-6)  # in one unit of time
    features = Features(
        candidate=candidate,
        weakness=candidate * (queues.gain[file, best] / most(heard, 1e-30) - 1),
        time=time,
        time_now=time_now,
        time_soon=time_soon,
        time_usual=time_usual,
        work_ahead=candidate * load(table, (rows.AHEAD, first)),
        latency=wait + time_soon,
        delay=delay,
        harm=candidate * harm,
        lasting_harm=lasting,
        cost=wait + time_soon + delay + lasting,
        rival_drain=candidate * rival_drain,
        macro=load(table, (rows.MACRO, first)),
        files=load(table, (rows.FILES, first)),
        backlog=load(table, (rows.BACKLOG, first)),
        residual=load(table, (rows.RESIDUAL, first)),
        drain=load(table, (rows.DRAIN, first)),
        utilisation=load(table, (rows.UTILISATION, first)),
        recent_utilisation=load(table, (rows.RECENT_UTILISATION, first)),
        mean_files=load(table, (rows.MEAN_FILES, first)),
        demand=load(table, (rows.DEMAND, first)) * arrivals,
        coverage=load(table, (rows.COVERAGE, first)) * arrivals,
        intake=load(table, (rows.INTAKE, first)) * arrivals,
        exposure=load(waiting, (n_stations, first)) * arrivals,
        size=splat(queues.files[file].bits / overall.bits),
        size_spread=splat(overall.bits_squared / overall.bits**2 - 1),
        crowd=splat(network.present / n_stations),
        experience=splat(min(file / (rows.LONG_MEMORY * n_stations), 1.0)),
        idle_silent=splat(network.idle_silent),
        by_arrival=splat(network.discipline == FCFS),
        interrupts=splat((network.discipline == SRPT) | (network.discipline == PS)),
    )
    n_levels = len(counters.losses)
    rows_out = out[first * n_levels + level :: n_levels]
    _show(features, block, rows_out, 0)
    if n_levels > 1:
        cut, present = candidate * (1 / power - 1), load(table, (rows.POWER, first))
        _show(PowerFeatures(cut, present, candidate * sinr_now), block, rows_out, len(features))


@inlined
def _show(features: Any, block: Floats32, out: Floats32, first: int) -> None:
    """Write log₂(1 + x) of each lane into a row of `out`, in its columns from `first` on."""
    for place, value in enumerate(features):
        store(block, (place * LANES,), value)
    for place in range(len(features)):
        value = most(load(block, (place * LANES,)), 0)  # NaN becomes 0 too.
        store(block, (place * LANES,), log2(least(1 + value, 2**LARGEST)))
    for lane in range(min(LANES, len(out))):
        for place in range(len(features)):
            out[lane, first + place] = block[place * LANES + lane]


@inlined
def _describe(
    queues: Queues, counters: Counters, mask: Bools, levels: Floats, out: Floats32
) -> None:
    overall, table, losses, _, _ = counters
    file = queues.network.arrived
    best, bits = strongest(queues, file), queues.files[file].bits
    best_rate = full_rate(queues, file, best, 1.0)
    rows.count_file(queues, overall, best_rate)
    rows.measure_queues(queues, overall, table, mask)
    refine_drains(queues, table)
    rows.allow_for_age(queues, overall, table)
    rows.count_arrival(queues, table, losses, levels, best)
    for level in range(len(levels)):
        power = levels[level]
        for station in range(len(mask)):
            if mask[station]:
                known = station == best and power == 1
                time = bits / (best_rate if known else full_rate(queues, file, station, power))
                _place_in_queue(queues, overall, table, station, time)
        for first in range(0, len(mask), LANES):
            _write(queues, counters, first, best, level, power, out)


@kernel
def describe(
    batch: Queues,
    counters: Counters,
    mask: Bools,
    levels: Floats,
    out: Floats32,
    first: int,
    end: int,
) -> None:
    """Count each episode's current file, and write its features. After the last, all are 0.

    Args:
        out: (episodes, actions, features).
    """
    overall, table, losses, pairs, block = counters
    for row in range(first, end):
        queues = episode(batch, row)
        if queues.network.arrived < queues.network.n_files:
            own = Counters(overall[row], table[row], losses[row], pairs[row], block[row])
            _describe(queues, own, mask[row], levels, out[row])
        else:
            out[row].fill(0)
