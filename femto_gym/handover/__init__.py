"""Moving users with traffic, under the handover procedure of 3GPP TR 36.839."""

from femto_gym.handover.events import Event, Events
from femto_gym.handover.reading import read_signals
from femto_gym.handover.recordings import Recordings
from femto_gym.handover.settings import A3, STANDARD_SETS, Handover
from femto_gym.handover.signals import Signals
from femto_gym.handover.simulation import simulate

__all__ = [
    "A3",
    "STANDARD_SETS",
    "Event",
    "Events",
    "Handover",
    "Recordings",
    "Signals",
    "read_signals",
    "simulate",
]
