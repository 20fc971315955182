"""Radio models: path loss, and the link model that turns received power into service time."""

from femto_gym.radio.antenna import sector_gain_db
from femto_gym.radio.gpp import TR36814_MACRO, TR36814_PICO, InH, UMa, UMi
from femto_gym.radio.link import Radio
from femto_gym.radio.mobility import RandomWaypoint
from femto_gym.radio.pathloss import Links, LogDistance, PathLoss
from femto_gym.radio.rates import RateTable, Shannon

__all__ = [
    "TR36814_MACRO",
    "TR36814_PICO",
    "InH",
    "Links",
    "LogDistance",
    "PathLoss",
    "Radio",
    "RandomWaypoint",
    "RateTable",
    "Shannon",
    "UMa",
    "UMi",
    "sector_gain_db",
]
