"""The options of live traffic."""

from dataclasses import dataclass

from baselines.cli.options import Options, flag, numbers, one_number, panel
from baselines.own import load_own
from femto_gym.errors import InputError
from femto_gym.files import TableFormat
from femto_gym.traffic import Traffic, read_arrivals, read_profile
from femto_gym.traffic.model import DISCIPLINES, SIZES

_option = panel("Live traffic", Traffic)

_TABLES = {"arrivals": read_arrivals, "profile": read_profile}

# Options that each say when files arrive.
_TIMING = ("arrivals", "arrival_rate", "load")


@dataclass(frozen=True)
class TrafficOptions(Options):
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
    profile: str | None = _option("Relative loads of equal periods.", metavar="FILE")
    profile_time: float | None = _option("Seconds until the profile repeats. Default: an episode.")
    arrivals: str | None = _option("Recorded files: time, and maybe size and user.", metavar="FILE")

    def made(self, table_format: TableFormat, kind: type[Traffic] = Traffic) -> Traffic | None:
        """None without --traffic."""
        if (given := self.switched_on("traffic", "--traffic or --control")) is None:
            return None
        for names in (_TIMING, ("arrivals", "n_arrivals")):
            if len(both := [name for name in names if name in given]) > 1:
                raise InputError(f"give only one of {' and '.join(map(flag, both))}")
        for name in given.keys() & _TABLES:
            given[name] = _TABLES[name](given[name], table_format=table_format)
        if "arrivals" in given and given["arrivals"].bits is not None and "sizes" in given:
            raise InputError(f"{self.arrivals} has sizes, so --sizes does not apply")
        if ":" in given.get("sizes", ""):
            given["sizes"] = load_own(given["sizes"])
        if "power_db" in given:
            given["power_db"] = numbers("power_db", given["power_db"])
        if "load" in given:
            given["load"] = one_number("load", given["load"])
        return kind(**given)
