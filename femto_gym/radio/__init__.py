"""Radio models: path loss, and the link model that turns received power into service time."""

from femto_gym.radio.link import Radio
from femto_gym.radio.pathloss import Links, LogDistance, PathLoss

__all__ = ["Links", "LogDistance", "PathLoss", "Radio"]
