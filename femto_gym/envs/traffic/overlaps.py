"""How transmissions that overlap slow each other, estimated in closed form and pair by pair.

A file is taken to keep its rate until its strongest rival has drained, and then to go on against
the rivals that outlast that one.
"""

from typing import Any

from femto_gym.arrays import Floats32
from femto_gym.compiled.jit import inlined
from femto_gym.compiled.lanes import at_most, least, load, most, splat, store
from femto_gym.envs.traffic import counters as rows
from femto_gym.envs.traffic.counters import (
    efficiency,
    gains,
    interference_from,
    rate_lost,
    rivals_of,
)
from femto_gym.traffic.queues import link_rate
from femto_gym.traffic.state import PS, Queues

# Scratch lanes for each station as a rival.
_LOST, _SENT, _END = range(3)


@inlined
def refine_drains(queues: Queues, table: Floats32) -> None:
    """Shorten DRAIN where a file in service will outlast its strongest rival."""
    network = queues.network
    if network.discipline == PS or not network.idle_silent:
        return
    for place in range(network.n_services):
        service = queues.services[place]
        own, gain = service.station, queues.gain[service.file]
        strongest, until, later = 0.0, 0.0, 1.0
        for other in range(network.n_services):
            rival, heard = _rival(queues, table, place, other)
            if heard > strongest:
                strongest, until = heard, table[rows.DRAIN, rival]
        if strongest > 0 and until < table[rows.RESIDUAL, own]:
            for other in range(network.n_services):
                rival, heard = _rival(queues, table, place, other)
                later += heard * (table[rows.DRAIN, rival] > until)
            saved = 1 - service.rate / link_rate(queues, own, gain[own] * service.power, later)
            saved *= table[rows.RESIDUAL, own] - until
            table[rows.RESIDUAL, own] -= saved
            table[rows.DRAIN, own] -= saved


@inlined
def _rival(queues: Queues, table: Floats32, place: int, other: int) -> tuple[int, float]:
    """The station of another service, and how much it disturbs the service at `place`."""
    own, rival = queues.services[place], queues.services[other]
    shared = table[rows.CARRIER, own.station] == table[rows.CARRIER, rival.station]
    heard = queues.gain[own.file, rival.station] * rival.power
    return rival.station, heard * (shared & (other != place))


@inlined
def meet_rivals(
    queues: Queues, table: Floats32, pairs: Floats32, waiting: Floats32, first: int, power: float
) -> Any:
    """Note for each busy rival what share of its rate it would lose, and when it would drain.

    Returns the files elsewhere, each times that share.
    """
    network, harm = queues.network, splat(0)
    present, asleep = load(table, (rows.POWER, first)), at_most(load(table, (rows.FILES, first)), 0)
    for place in range(network.n_services):
        service = queues.services[place]
        rival = service.station
        files, residual = table[rows.FILES, rival], table[rows.RESIDUAL, rival]
        lost = later = load(waiting, (rival, first))
        if network.discipline != PS:
            added = gains(queues, service.file, first) * rivals_of(table, first, rival)
            signal = queues.gain[service.file, rival] * service.power
            without = service.interference - added * present
            lost = rate_lost(queues, signal, table[rows.BACKHAUL, rival], without, added * power)
        harm = harm + (lost if network.discipline == PS else lost + later * (files - 1))
        sent = residual / most(1 - lost * asleep, 1e-6)  # Waking makes its work last longer.
        rest = (table[rows.DRAIN, rival] - residual) / most(1 - later * asleep, 1e-6)
        store(pairs, (rival, _LOST, 0), lost)
        store(pairs, (rival, _SENT, 0), sent)
        store(pairs, (rival, _END, 0), sent + rest)
    return harm


@inlined
def time_among_rivals(
    queues: Queues, table: Floats32, pairs: Floats32, first: int, bits: Any, gain: Any
) -> Any:
    """The current file's time at each station, after its WAIT there and with no other arrival."""
    wait = load(table, (rows.WAIT, first))
    start = later = splat(1)
    strongest, until = splat(0), wait
    for rival in range(len(queues.stations)):
        if table[rows.FILES, rival] > 0:
            end = load(pairs, (rival, _END, 0))
            heard = interference_from(queues, table, first, rival) * table[rows.POWER, rival]
            heard = heard * (1 - at_most(end, wait))
            weaker = at_most(heard, strongest)
            start, strongest = start + heard, most(strongest, heard)
            until = until * weaker + end * (1 - weaker)
    for rival in range(len(queues.stations)):
        if table[rows.FILES, rival] > 0:
            heard = interference_from(queues, table, first, rival) * table[rows.POWER, rival]
            later = later + heard * (1 - at_most(load(pairs, (rival, _END, 0)), until))
    backhaul = load(table, (rows.BACKHAUL, first))
    slow = efficiency(queues, gain / start, backhaul)
    shared = least(bits / slow, until - wait)
    return shared + most(bits - shared * slow, 0) / efficiency(queues, gain / later, backhaul)


@inlined
def time_lost(
    queues: Queues, table: Floats32, pairs: Floats32, waiting: Floats32, first: int, span: Any
) -> Any:
    """What the files elsewhere lose if each station drains `span` later than it would."""
    drain, lasting = load(table, (rows.DRAIN, first)), splat(0)
    for rival in range(len(queues.stations)):
        files = table[rows.FILES, rival]
        if files > 0:
            sent, end = load(pairs, (rival, _SENT, 0)), load(pairs, (rival, _END, 0))
            on_first = least(most(sent - drain, 0), span)
            on_rest = least(most(end - drain, 0), span) - on_first
            # The waiting files leave at an even pace.
            left = (end - most(drain, sent) - 0.5 * on_rest) / most(end - sent, 1e-30)
            hit = most(least(left, 1) * (files - 2) + 1, 1)
            lasting = lasting + load(pairs, (rival, _LOST, 0)) * on_first * files
            lasting = lasting + load(waiting, (rival, first)) * on_rest * hit
    return lasting
