"""What a cell draws: the EARTH model, and the two categories of 3GPP TR 38.864.

EARTH is from Auer et al., "How much energy is needed to run a wireless network?", IEEE Wireless
Communications 18(5), 2011.
"""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError
from femto_gym.scenarios import GridScenario, HetNetScenario, PaperScenario, Scenario
from femto_gym.settings import REQUIRED, Interval, Settings, setting

_Amount = Annotated[float, Interval(ge=0, le=1e9)]


@dataclass(frozen=True)
class SleepStates(Settings):
    """A light sleep before the deep one, and what each takes to enter and leave, per transceiver.

    A cell is in light sleep until it has slept for `deep_time`. To wake, it stays at the power of
    its state for that state's time, and uses that state's energy on top. An order to sleep does
    not cut that transition short.
    """

    light_w: _Amount = setting(REQUIRED, "The power in light sleep.", unit="W")
    light_time: _Amount = setting(REQUIRED, "The transition of light sleep.", unit="s")
    light_energy: _Amount = setting(REQUIRED, "The energy of that transition.", unit="J")
    deep_time: _Amount = setting(REQUIRED, "The transition of deep sleep.", unit="s")
    deep_energy: _Amount = setting(REQUIRED, "The energy of that transition.", unit="J")


class CellPower(NamedTuple):
    """A whole cell's figures, in watts, seconds and joules."""

    sleep_w: float
    idle_w: float
    busy_w: float
    light_w: float
    light_time: float
    light_energy: float
    deep_time: float
    deep_energy: float
    wakes_idle: bool  # whether it draws its idle power while it wakes


@dataclass(frozen=True)
class PowerModel(Settings):
    """What a cell draws. Each transceiver takes `idle_w` + `slope` · its output, or `sleep_w`.

    This is the EARTH model (Auer et al., IEEE Wireless Communications 18(5), 2011). A cell has two
    transceivers, and a macro is one sector. The named rows have these `idle_w`, `slope`, `sleep_w`
    and `output_w`:

    - `"macro"`, for 46 dBm: 130, 4.7, 75 and 20.
    - `"micro"`, for 41 dBm: 56, 2.6, 39 and 6.3.
    - `"pico"`, for 24 dBm: 6.8, 4.0, 4.3 and 0.13.
    - `"femto"`, for 20 dBm: 4.8, 8.0, 2.9 and 0.05.

    The two categories of 3GPP TR 38.864 sleep far deeper. Their powers are in units of deep sleep,
    and their energies in those units times ms. Sending draws what the cell's EARTH row does at full
    load.

    - `"38.864-1"`: 25 in light sleep, 55 idle and 280 sending. Deep sleep takes 50 ms and 1,000 to
      enter and leave, and light sleep 6 ms and 90.
    - `"38.864-2"`: 2.1 in light sleep, 5.5 idle and 32 sending. Deep sleep takes 10 s and 17,000,
      and light sleep 640 ms and 1,088.

    These are the report's reference set 1, from its tables 5.1-3 to 5.1-5. We checked them against
    the base station model of ns-3's 5G-LENA, which cites version 18.1.0, and not against the
    report.
    """

    idle_w: _Amount = setting(REQUIRED, "The power without a file.", unit="W")
    slope: _Amount = setting(REQUIRED, "The watts drawn for each watt of output.")
    sleep_w: _Amount = setting(REQUIRED, "The power asleep; with sleep states, deeply.", unit="W")
    output_w: _Amount = setting(REQUIRED, "The output while the cell holds a file.", unit="W")
    transceivers: Annotated[int, Interval(ge=1, le=10**9)] = setting(2, "How many the cell has.")
    sleep_states: SleepStates | None = setting(None, "A light sleep before the deep one.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sleep_w > self.idle_w:
            raise InputError(
                f"the power model's sleep_w, {self.sleep_w:g}, is above its idle_w, {self.idle_w:g}"
            )

    @property
    def watts(self) -> tuple[float, float, float]:
        """Of the whole cell: asleep, idle and busy."""
        count, busy_w = self.transceivers, self.idle_w + self.slope * self.output_w
        return count * self.sleep_w, count * self.idle_w, count * busy_w

    @property
    def output_dbm(self) -> float:
        """The transmit power of the whole cell."""
        return 10 * math.log10(1e3 * self.transceivers * self.output_w)

    def of_cell(self, wake_time: float) -> CellPower:
        """Without `sleep_states`, it has one sleep, and wakes from it in `wake_time`."""
        own = self.sleep_states or SleepStates(self.sleep_w, wake_time, 0, wake_time, 0)
        count, plain = self.transceivers, self.sleep_states is None
        light = count * own.light_w, own.light_time, count * own.light_energy
        return CellPower(*self.watts, *light, own.deep_time, count * own.deep_energy, plain)


# A macro is one sector.
EARTH = {
    "macro": PowerModel(130.0, 4.7, 75.0, 20.0),
    "micro": PowerModel(56.0, 2.6, 39.0, 6.3),
    "pico": PowerModel(6.8, 4.0, 4.3, 0.13),
    "femto": PowerModel(4.8, 8.0, 2.9, 0.05),
}


# TR 38.864, clause 5.1, reference set 1, in units of deep sleep: the power of micro sleep and of
# sending; and the states, with their energies in those units times seconds.
_CATEGORIES = {
    "38.864-1": (55.0, 280.0, SleepStates(25.0, 0.006, 0.090, 0.050, 1.0)),
    "38.864-2": (5.5, 32.0, SleepStates(2.1, 0.640, 1.088, 10.0, 17.0)),
}
POWER_MODELS = (*EARTH, *_CATEGORIES)


def own_powers_dbm(scenario: Scenario) -> Floats:
    """(cells,): the transmit powers that a user chose. NaN is an unknown or a built-in one."""
    for kind in (PaperScenario, HetNetScenario, GridScenario):
        if isinstance(scenario, kind):
            powers, built_in = (
                np.where(scenario.is_macro, each.macro.power_dbm, each.small_cell.power_dbm)
                for each in (scenario, kind)
            )
            return np.where(powers == built_in, np.nan, powers)
    given = getattr(scenario, "tx_power_dbm", None)
    try:
        return np.full(scenario.n_stations, np.nan if given is None else given, float)
    except (TypeError, ValueError):
        raise InputError(
            f"the scenario's tx_power_dbm must be one number, or one for each of its "
            f"{scenario.n_stations} stations"
        ) from None


def earth_row(is_macro: bool, power_dbm: float = math.nan) -> str:
    """The name of the row nearest a cell's transmit power in dB, or else of its tier's row."""
    if math.isnan(power_dbm):
        return "macro" if is_macro else "micro"
    return min(EARTH, key=lambda row: abs(EARTH[row].output_dbm - power_dbm))


def as_power_model(model: str | PowerModel | None, row: str) -> PowerModel:
    """The given model, that of a name, or for None the EARTH `row` that suits the cell.

    3GPP gives only ratios. They are scaled so that sending draws what that row does.
    """
    if isinstance(model, PowerModel):
        return model
    if model not in _CATEGORIES:
        return EARTH[model or row]
    (idle, sending, own), earth = _CATEGORIES[model], EARTH[row]
    unit_w = (earth.idle_w + earth.slope * earth.output_w) / sending
    light = unit_w * own.light_w, own.light_time, unit_w * own.light_energy
    states = SleepStates(*light, own.deep_time, unit_w * own.deep_energy)
    slope = unit_w * (sending - idle) / earth.output_w
    return PowerModel(unit_w * idle, slope, unit_w, earth.output_w, sleep_states=states)
