"""The options that read tables of traffic: recorded arrivals, and load profiles."""

from dataclasses import dataclass
from typing import Any

from baselines.cli.options import Options, flag, panel
from femto_gym.errors import InputError, check_name
from femto_gym.traffic import read_arrivals, read_profile

TRAFFIC_PANEL = "Live traffic (--traffic)"
_option = panel(TRAFFIC_PANEL)

_READING = {
    "arrivals": ("size_unit",),
    "profile": ("profile_period", "profile_combine", "profile_days"),
}


@dataclass(frozen=True)
class TableOptions(Options):
    """Tables of traffic, and the options that only they take."""

    arrivals: str | None = _option(
        "Replay the files of this table of times, or of this web server's log.", metavar="FILE"
    )
    size_unit: str | None = _option(
        "The sizes of --arrivals are in this unit, such as bytes, bits or KiB."
    )
    profile: str | None = _option(
        "Follow this table of loads, by period or by cell and time.", metavar="FILE"
    )
    profile_period: float | None = _option(
        "Group a profile's rows into periods of so many seconds."
    )
    profile_combine: str | None = _option(
        "Take the mean (default) or the sum of a profile's rows of one moment."
    )
    profile_days: str | None = _option(
        "Take the mean (default) of a profile's days, or keep them all."
    )

    def read(self, shared: dict[str, Any]) -> dict[str, Any]:
        """`arrivals` or `profile`, if one is given. `shared` has the readers' other keywords."""
        for table, names in _READING.items():
            if table not in self.given and (stray := self.given.keys() & names):
                raise InputError(f"{flag(min(stray))} applies only with {flag(table)}")
        if self.arrivals and self.profile:
            raise InputError("give only one of --arrivals and --profile")
        if self.arrivals:
            return {"arrivals": read_arrivals(self.arrivals, size_unit=self.size_unit, **shared)}
        check_name("--profile-days", days := self.profile_days or "mean", ("mean", "all"))
        own: dict[str, Any] = {
            "period": self.profile_period,
            "combine": self.profile_combine or "mean",
        }
        own |= {"one_day": days == "mean", **shared}
        return {"profile": read_profile(self.profile, **own)} if self.profile else {}
