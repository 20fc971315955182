"""What `femto-gym inspect --handover` says of a recording."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from femto_gym.files.notes import some
from femto_gym.handover import STANDARD_SETS, Event, Handover, Recordings, Signals, simulate
from femto_gym.handover.recordings import visits_of
from femto_gym.handover.simulation import recorded_handovers
from femto_gym.viewer.queues import printable

LOG, A3 = "the log", "A3, set 3"
_HANDOVERS, _FAILURES = ("handover", "ping-pong"), ("handover-failure", "link-failure")


class Drive:
    """A recording's stretches, and its own handovers beside those of standard A3."""

    def __init__(self, path: str, signals: Signals, handover: Handover) -> None:
        self.name, self.signals = Path(path).name, signals
        self.visits = (visits_of(signals) * signals.tick).round(6).tolist()
        # A stretch's seed is its first entry.
        pieces = Recordings([signals]).stretches(handover.duration)
        starts = np.array([piece.seed for piece in pieces]) * signals.tick
        ends = starts + [piece.duration for piece in pieces]
        self.stretches = np.column_stack([starts, ends]).round(6).tolist()
        self.events = {} if signals.serving is None else {LOG: recorded_handovers(signals)}
        self.events[A3] = simulate(signals, STANDARD_SETS[3][0], handover)

    def counts(self, whose: str) -> tuple[int, int]:
        """The handovers and the failures in a list of events."""
        kinds = Counter(event.kind for event in self.events.get(whose, ()))
        return sum(kinds[kind] for kind in _HANDOVERS), sum(kinds[kind] for kind in _FAILURES)

    def facts(self) -> dict[str, Any]:
        """All of it, for JSON."""
        names = ("duration", "tick", "n_users", "n_stations", "noise_dbm", "station_names")
        events = {whose: [*map(self._named, own)] for whose, own in self.events.items()}
        facts = {"file": self.name} | {name: getattr(self.signals, name) for name in names}
        return facts | {"stretches": self.stretches, "events": events}

    def _named(self, event: Event) -> dict[str, Any]:
        """An event's fields, and the log's names of its two cells."""
        names = dict(enumerate(self.signals.station_names or ()))
        cells = {"source_name": names.get(event.source), "target_name": names.get(event.target)}
        return event._asdict() | cells

    def lines(self) -> list[str]:
        """A summary."""
        signals, times = self.signals, [f"{first:g} to {last:g} s" for first, last in self.visits]
        size = f"{signals.n_users} user(s) and {signals.n_stations} cells"
        lines = [
            f"{self.name}: {signals.duration:g} s of {size}, every {signals.tick:g} s",
            f"  {len(self.stretches)} stretch(es), in the times with users: {some(times, 3)}",
            f"  {'':<10} handovers  failures  handovers at (s)",
        ]
        for whose, own in self.events.items():
            handovers, failures = self.counts(whose)
            when = some([f"{event.time:.1f}" for event in own if event.kind in _HANDOVERS], 5)
            lines += [f"  {whose:<10}{handovers:>10}{'' if whose == LOG else failures:>10}  {when}"]
        lines += ["  Set 3 of A3 waits for a lead of 2 dB over 160 ms. --json lists every event."]
        if signals.serving is None:
            lines += ["  It names no serving cell. If a column does, set --role serving=COLUMN"]
        return [*lines, ""]

    def picture(self) -> Any:
        """The `Canvas` of its RSRP over time."""
        from femto_gym.viewer.recording import draw_recording

        counts = ", and ".join(f"{self.counts(whose)[0]} by {whose}" for whose in self.events)
        title = printable(f"{self.name}: handovers, {counts}")
        return draw_recording(self.signals, self.stretches, self.events, title)
