"""From the moments of a log to signals on one clock, with what the log did not report."""

from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.files.limits import check_links
from femto_gym.files.tables import Table
from femto_gym.files.tables.times import SECONDS_PER
from femto_gym.handover.signals import Signals, resampled
from femto_gym.problem.instance import band_numbers

_JITTER = 0.05  # of a step, within which times count as even
_TICKS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)  # for uneven times
_GAP_STEPS, _LEAST_GAP = 10, 5.0  # A user is absent in a gap of more steps and seconds.
_LONG_PAUSE, _SHORTENED = 600.0, 60.0  # seconds
_BRIDGED, _FADED = 10.0, 20.0  # seconds without a report of a cell
_BEHIND_DB, _FADING_DB = 3.0, 1.0  # of a cell that is no longer reported, and more each second
_FEWEST_CHOICES = 0.1  # the share of a log's moments that must have a neighbour


class Log(NamedTuple):
    """What was reported at M moments. -inf and -1 stand for no report."""

    time: Floats  # (M,)
    user: Ints  # (M,)
    rsrp_dbm: Any  # (M, cells)
    serving: Ints  # (M,)

    def select(self, moments: Any) -> "Log":
        """The log of only these moments."""
        return Log(*(array[moments] for array in self))


def on_one_clock(table: Table, log: Log, tick: float | None) -> dict[str, Any]:
    """The fields `rsrp_dbm`, `tick`, `active` and `serving` of a log's `Signals`."""
    log = _merged(log)
    usual = _usual_step(table, log)
    if tick is None and usual > 60:
        advice = _advice_on_times(table, log)
        raise table.error(f"a row every {usual:g} s is few for handovers; {advice}")
    gap = max(_GAP_STEPS * usual, _LEAST_GAP)
    tick = tick or _tick_for(log, usual, gap)
    log = _without_long_pauses(table, log, tick, max(gap, _LONG_PAUSE))
    own_logs = [log.select(log.user == user) for user in np.unique(log.user)]
    n_ticks = round(log.time.max() / tick) + 1
    check_links(f"{table.source}, as ticks by links", n_ticks, len(own_logs) * len(log.rsrp_dbm.T))
    clock, by_user, n_choices = np.arange(n_ticks) * tick, [], 0
    for own in own_logs:
        rsrp, serving, has_choice = _completed(own, max(_BRIDGED, 3 * usual))
        n_choices += int(has_choice.sum())
        present = _is_present(clock, own.time, gap, _JITTER * usual)
        serving = np.where(present, resampled(serving, own.time, clock), -1)
        by_user.append((resampled(rsrp, own.time, clock), present, serving))
    check_choice(table, n_choices / len(log.time))
    rsrp, active, serving = (np.stack(each, axis=-1) for each in zip(*by_user, strict=True))
    within = np.maximum.accumulate(active) & np.maximum.accumulate(active[::-1])[::-1]
    if absent := (within & ~active).sum() * tick:
        table.warn(f"users are absent in gaps of {absent:g} s in all")
    known = serving if (serving >= 0).any() else None
    return {"rsrp_dbm": rsrp, "tick": tick, "active": active, "serving": known}


def _merged(log: Log) -> Log:
    """The moments that have a reading, by user and time. Those of one time become one."""
    log = log.select(np.isfinite(log.rsrp_dbm).any(axis=1))
    log = log.select(np.lexsort((log.time, log.user)))
    is_new = (np.diff(log.time, prepend=-1) != 0) | (np.diff(log.user, prepend=-1) != 0)
    return Log(*(np.maximum.reduceat(array, np.flatnonzero(is_new)) for array in log))


def _usual_step(table: Table, log: Log) -> float:
    """The median time between two reports of a cell. A scanner's rows follow each other sooner."""
    cell, moment = np.nonzero(np.isfinite(log.rsrp_dbm.T))
    steps = np.diff(log.time[moment])[(np.diff(cell) == 0) & (np.diff(log.user[moment]) == 0)]
    if not steps.size:
        raise table.error("no user is there at two times; set --role time=COLUMN,user=COLUMN")
    return float(np.median(steps))


def _advice_on_times(table: Table, log: Log) -> str:
    """Advice for times that are numbers, and that may count something shorter than it seemed."""
    for at in (at for at, role in table.data.items() if role == "time"):
        if np.isfinite(numbers := table.columns[at].values).all():
            count = np.median(np.diff(np.unique(numbers)))
            unit = next((unit for unit, size in SECONDS_PER.items() if count * size <= 20), "ns")
            return f"if the times count {unit}, set --time-unit {unit}, and else --tick 1"
    check_choice(table, (np.isfinite(log.rsrp_dbm).sum(axis=1) > 1).mean())  # No tick helps then.
    return "to play it all the same, set --tick 1"


def _tick_for(log: Log, usual: float, gap: float) -> float:
    """The usual step if the times are even, and else a round one that is no longer."""
    steps = np.diff(log.time)[np.diff(log.user) == 0]
    if (abs(steps[steps <= gap] - usual) <= _JITTER * usual).all():
        return float(f"{usual:.6g}")
    return max((each for each in _TICKS if each <= (1 + _JITTER) * usual), default=_TICKS[0])


def _without_long_pauses(table: Table, log: Log, tick: float, longest: float) -> Log:
    """A log of several days would not fit into memory with its nights. It then begins at 0."""
    times, place = np.unique(log.time, return_inverse=True)
    steps = np.diff(times, prepend=times[0])
    kept = _SHORTENED * longest / _LONG_PAUSE
    cut = np.where(steps > longest, np.floor((steps - kept) / tick) * tick, 0)
    if cut.any():
        table.warn(f"shortened {np.count_nonzero(cut)} long pause(s) to {kept:g} s each")
    return log._replace(time=(times - times[0] - cut.cumsum()).round(9)[place])


def _completed(log: Log, bridged_time: float) -> tuple[Any, Ints, Bools]:
    """One user's RSRP and serving cell at every moment, and at which it knew of two cells.

    A cell runs straight from one report to the next, if that comes soon. Otherwise, and always if
    the user has left it, it is a little behind the serving cell and then fades.
    """
    time, reported = log.time[:, None], np.isfinite(log.rsrp_dbm)
    moments, cells = np.arange(len(time)), np.arange(reported.shape[1])
    places = moments[:, None].astype(np.int32)
    last = np.maximum.accumulate(np.where(reported, places, 0))
    later = np.minimum.accumulate(np.where(reported, places, places[-1])[::-1])[::-1]
    before, after = log.rsrp_dbm[last, cells], log.rsrp_dbm[later, cells]
    age, span = time - log.time[last], log.time[later] - log.time[last]
    serving = log.serving[np.maximum.accumulate(np.where(log.serving >= 0, moments, 0))]
    was_left = (serving[last] == cells) & (serving[:, None] != cells)
    known = np.isfinite(before) & np.isfinite(after) & (span <= bridged_time) & ~was_left
    with np.errstate(invalid="ignore"):
        rsrp = np.where(known, before + (after - before) * age / np.maximum(span, 1e-9), -np.inf)
    serving = np.where(known[moments, serving], serving, -1)
    lead = np.where(serving >= 0, rsrp[moments, serving], rsrp.max(axis=1))[:, None]
    fading = np.minimum(before, lead - _BEHIND_DB) - _FADING_DB * np.maximum(age - 1, 0)
    rsrp = np.where(known | (age > _FADED), rsrp, fading).astype(np.float32)
    return rsrp, serving, known.sum(axis=1) > 1


def _is_present(clock: Floats, times: Floats, gap: float, instant: float) -> Bools:
    """Which ticks lie at a user's moments, or between two that are at most `gap` apart."""
    before = times.searchsorted(clock + instant, side="right") - 1
    goes_on = np.append(np.diff(times) <= gap, False)
    present: Bools = (before >= 0) & (goes_on[before] | (clock - times[before] <= instant))
    return present


def has_layers(signals: Signals) -> bool:
    """Whether a log has several carriers, and neighbours on the one that serves, as in LTE and NR.

    A network picks the carrier by priorities and loads, which a log does not show. A3 picks a cell.
    """
    band = band_numbers(signals.carrier, signals.n_stations)
    if signals.serving is None or not np.ptp(band):
        return False
    beside = np.isfinite(signals.rsrp_dbm) & (band[:, None] == band[signals.serving][:, None])
    return bool((beside.sum(axis=1) > 1)[signals.serving >= 0].mean() >= _FEWEST_CHOICES)


def check_choice(table: Table, share: float) -> None:
    """Refuse signals in which too small a share of the moments has a neighbour."""
    text = f"{share:.0%} of the moments have a neighbour to hand over to"
    if share < _FEWEST_CHOICES:
        raise table.error(
            f"{text}, which is too few to judge any method. Use a log that lists neighbours, each "
            "with its identity and its signal"
        )
    if share < 0.5:
        table.warn(f"only {text}")
