"""The options of live traffic."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from baselines.cli.options import numbers
from baselines.own import absolute_path, load_own
from femto_gym.errors import InputError
from femto_gym.files import TableFormat
from femto_gym.traffic import Traffic, read_arrivals, read_profile
from femto_gym.traffic.model import DISCIPLINES, SIZES

_option = partial(typer.Option, rich_help_panel="Live traffic", show_default=False)

_TABLES = {"arrivals": read_arrivals, "profile": read_profile}

# Options that each say when files arrive.
_TIMING = ("arrivals", "arrival_rate", "load")


def _help(text: str, field: str) -> str:
    return f"{text}. Default: {getattr(Traffic, field)}."


@dataclass(frozen=True)
class TrafficOptions:
    """None means that an option was not given."""

    traffic: Annotated[bool, _option("--traffic", help="Use TrafficAssociation-v0.")] = False
    load: Annotated[
        str | None,
        _option(help=_help("A share of the capacity; to compare, several with commas", "load")),
    ] = None
    arrival_rate: Annotated[float | None, _option(help="Files a second, for --load.")] = None
    n_arrivals: Annotated[
        int | None,
        _option(help=_help("Per episode; with --control it grows with the cells", "n_arrivals")),
    ] = None
    file_bits: Annotated[float | None, _option(help="The mean size. Default: 4e6.")] = None
    sizes: Annotated[
        str | None, _option(help=_help(f"{', '.join(SIZES)}, or module:name", "sizes"))
    ] = None
    discipline: Annotated[str | None, _option(help=_help(", ".join(DISCIPLINES), "discipline"))] = (
        None
    )
    interference: Annotated[str | None, _option(help=_help("busy or always", "interference"))] = (
        None
    )
    max_efficiency: Annotated[
        float | None, _option(help=_help("In bit/s/Hz, or inf", "max_efficiency"))
    ] = None
    candidate_db: Annotated[
        float | None,
        _option(
            "--candidate-db", help=_help("Offer stations this near the strongest", "candidate_db")
        ),
    ] = None
    profile: Annotated[
        str | None, _option(metavar="FILE", help="Relative loads of equal periods.")
    ] = None
    profile_time: Annotated[
        float | None, _option(help="Seconds until the profile repeats. Default: an episode.")
    ] = None
    arrivals: Annotated[
        str | None, _option(metavar="FILE", help="Recorded files: time, and maybe size and user.")
    ] = None

    def variants(self, table_format: TableFormat, kind: type[Traffic] = Traffic) -> list[Traffic]:
        """The traffic at each load; none without --traffic."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        if not given.pop("traffic"):
            if given:
                raise InputError(f"{_flag(min(given))} applies only with --traffic or --control")
            return []
        for names in (_TIMING, ("arrivals", "n_arrivals")):
            if len(both := [name for name in names if name in given]) > 1:
                raise InputError(f"give only one of {' and '.join(map(_flag, both))}")
        for name in given.keys() & _TABLES:
            given[name] = _TABLES[name](given[name], table_format=table_format)
        if "arrivals" in given and given["arrivals"].bits is not None and "sizes" in given:
            raise InputError(f"{self.arrivals} has sizes, so --sizes does not apply")
        if ":" in given.get("sizes", ""):
            given["sizes"] = load_own(given["sizes"])
        loads = set(numbers("--load", given.pop("load", str(Traffic.load))))
        return [kind(load=load, **given) for load in sorted(loads)]

    def absolute(self) -> "TrafficOptions":
        """With paths that hold from any folder."""
        named = {name: path for name in _TABLES if (path := getattr(self, name))}
        paths: Any = {name: str(Path(path).resolve()) for name, path in named.items()}
        if self.sizes and ":" in self.sizes:
            paths["sizes"] = absolute_path(self.sizes)
        return replace(self, **paths)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
