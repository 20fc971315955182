"""The options of live traffic."""

from dataclasses import dataclass
from typing import Any

from baselines.cli.options import Options, flag, numbers, one_number, panel
from baselines.solving.own import load_own
from femto_gym.errors import InputError, check_name
from femto_gym.traffic import Traffic, read_arrivals, read_profile
from femto_gym.traffic.model import DISCIPLINES, SIZES

_option = panel("Live traffic", Traffic)

_READING = {
    "arrivals": ("size_unit",),
    "profile": ("profile_period", "profile_combine", "profile_days"),
}

# Options that each say when files arrive.
_TIMING = ("arrivals", "arrival_rate", "load")


@dataclass(frozen=True)
class TableOptions(Options):
    """Tables of traffic, and the options that only they take."""

    arrivals: str | None = _option(
        "Recorded files: a table with their times, or a web server's log.", metavar="FILE"
    )
    size_unit: str | None = _option(
        "Of --arrivals, where no header says: bytes, bits, kB, KiB, ..."
    )
    profile: str | None = _option("Relative loads, by period or by cell and time.", metavar="FILE")
    profile_period: float | None = _option(
        "Group a profile's rows into periods of so many seconds."
    )
    profile_combine: str | None = _option("Its rows of one moment: mean (default) or sum.")
    profile_days: str | None = _option("mean (default) gives one day, and all keeps them all.")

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


@dataclass(frozen=True)
class TrafficOptions(TableOptions):
    """The fields of `Traffic`."""

    traffic: bool = _option("Use TrafficAssociation-v0.", default=False)
    load: str | None = _option("A share of the capacity; to compare, several with commas.")
    arrival_rate: float | None = _option("Files a second, for --load.")
    n_arrivals: int | None = _option("Per episode; with --control it grows with the cells.")
    file_bits: float | None = _option("The mean size. Default: 4e6.")
    sizes: str | None = _option(f"{', '.join(SIZES)}, or module:name.", metavar="NAME")
    discipline: str | None = _option(f"{', '.join(DISCIPLINES)}.")
    interference: str | None = _option("busy or always.")
    max_efficiency: float | None = _option("In bit/s/Hz, or inf.")
    candidate_db: float | None = _option("Offer stations this near the strongest.")
    power_db: str | None = _option("Levels against full power, with commas. Default: 0.")
    measurement_error_db: float | None = _option("The deviation of each measured power.")
    report_period: float | None = _option("Seconds between reports of the queues.")
    profile_time: float | None = _option("Seconds until the profile repeats. Default: an episode.")

    def made(self, reading: dict[str, Any], kind: type[Traffic] = Traffic) -> Traffic | None:
        """None without --traffic. `reading` has the keywords for its tables."""
        if (given := self.switched_on("traffic", "--traffic or --control")) is None:
            return None
        for names in (_TIMING, ("arrivals", "n_arrivals")):
            if len(both := [name for name in names if name in given]) > 1:
                raise InputError(f"give only one of {' and '.join(map(flag, both))}")
        given = {name: given[name] for name in given.keys() - TableOptions.__annotations__}
        given |= self.read(reading)
        if "arrivals" in given and given["arrivals"].bits is not None and "sizes" in given:
            raise InputError(f"{self.arrivals} has sizes, so --sizes does not apply")
        if ":" in given.get("sizes", ""):
            given["sizes"] = load_own(given["sizes"])
        if "power_db" in given:
            given["power_db"] = numbers("power_db", given["power_db"])
        if "load" in given:
            given["load"] = one_number("load", given["load"])
        return kind(**given)
