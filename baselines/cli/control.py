"""The options of cell control."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Annotated

import typer

from baselines.cli.network import flag
from baselines.cli.options import numbers
from femto_gym.errors import InputError
from femto_gym.traffic import Control
from femto_gym.traffic.power import EARTH

_option = partial(typer.Option, rich_help_panel="Cell control", show_default=False)


def _help(text: str, field: str) -> str:
    return f"{text}. Default: {getattr(Control, field)}."


@dataclass(frozen=True)
class ControlOptions:
    """None means that an option was not given."""

    control: Annotated[
        bool, _option("--control", help="Use CellControl-v0, with the options of live traffic.")
    ] = False
    energy_weight: Annotated[
        str | None,
        _option(help=_help("In ms a joule; to compare, several with commas", "energy_weight")),
    ] = None
    n_periods: Annotated[int | None, _option(help=_help("Steps in a day", "n_periods"))] = None
    offsets_db: Annotated[
        str | None, _option("--offsets-db", help="Levels, with commas. Default: 0,3,...,18.")
    ] = None
    wake_time: Annotated[float | None, _option(help=_help("In seconds", "wake_time"))] = None
    uncovered_latency: Annotated[
        float | None, _option(help=_help("Seconds per uncovered file", "uncovered_latency"))
    ] = None
    hotspot_shift: Annotated[
        float | None, _option(help=_help("From 0 to 1, between day and evening", "hotspot_shift"))
    ] = None
    min_snr_db: Annotated[
        float | None, _option("--min-snr-db", help=_help("Of a usable link, or -inf", "min_snr_db"))
    ] = None
    macro_power: Annotated[str | None, _option(help=_help(", ".join(EARTH), "macro_power"))] = None
    small_cell_power: Annotated[
        str | None, _option(help=_help("The same choices", "small_cell_power"))
    ] = None

    def variants(self) -> list[Control]:
        """The control at each weight; none without --control."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        if not given.pop("control"):
            if given:
                raise InputError(f"{flag(min(given))} applies only with --control")
            return []
        if "offsets_db" in given:
            given["offsets_db"] = numbers("--offsets-db", given["offsets_db"])
        weights = numbers("--energy-weight", given.pop("energy_weight", str(Control.energy_weight)))
        return [Control(energy_weight=weight, **given) for weight in sorted(set(weights))]
