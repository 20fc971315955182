"""The options of cell control."""

from dataclasses import dataclass

from baselines.cli.options import Options, numbers, one_number, panel
from femto_gym.traffic import Control
from femto_gym.traffic.power import POWER_MODELS

_option = panel("Cell control", Control)


@dataclass(frozen=True)
class ControlOptions(Options):
    """The fields of `Control`."""

    control: bool = _option("Use CellControl-v0, with the options of live traffic.", default=False)
    energy_weight: str | None = _option("In ms a joule; to compare, several with commas.")
    n_periods: int | None = _option("Steps in a day.")
    offsets_db: str | None = _option("Levels, with commas. Default: 0,3,...,18.")
    wake_time: float | None = _option("In seconds.")
    uncovered_latency: float | None = _option("Seconds per uncovered file.")
    hotspot_shift: float | None = _option("From 0 to 1, between day and evening.")
    min_snr_db: float | None = _option("Of a usable link, or -inf.")
    macro_power: str | None = _option(f"{', '.join(POWER_MODELS)}. Default: by the cell's power.")
    small_cell_power: str | None = _option("The same choices.")
    deadline: float | None = _option("In seconds. Tables then give the share of files on time.")
    on_time: float | None = _option("Seek the least energy with this share of files on time.")

    def made(self) -> Control | None:
        """None without --control."""
        if (given := self.switched_on("control")) is None:
            return None
        if "offsets_db" in given:
            given["offsets_db"] = numbers("offsets_db", given["offsets_db"])
        if "energy_weight" in given:
            given["energy_weight"] = one_number("energy_weight", given["energy_weight"])
        return Control(**given)
