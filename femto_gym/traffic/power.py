"""The EARTH power model.

Auer et al., "How much energy is needed to run a wireless network?", IEEE Wireless Communications
18(5), 2011.
"""

from dataclasses import dataclass

from femto_gym.errors import InputError, check_count, check_name, check_number

_MOST = 1e9


@dataclass(frozen=True)
class PowerModel:
    """What a cell draws. Each transceiver takes `idle_w` + `slope` · its output, or `sleep_w`.

    The output is `output_w` while the cell holds a file, and else 0.
    """

    idle_w: float
    slope: float
    sleep_w: float
    output_w: float
    transceivers: int = 2

    def __post_init__(self) -> None:
        for name in ("idle_w", "slope", "sleep_w", "output_w"):
            check_number(f"the power model's {name}", getattr(self, name), low=0, high=_MOST)
        check_count("the power model's transceivers", self.transceivers, most=_MOST)
        if self.sleep_w > self.idle_w:
            raise InputError(
                f"the power model's sleep_w, {self.sleep_w:g}, is above its idle_w, {self.idle_w:g}"
            )

    @property
    def watts(self) -> tuple[float, float, float]:
        """Of the whole cell: asleep, idle and busy."""
        count, busy_w = self.transceivers, self.idle_w + self.slope * self.output_w
        return count * self.sleep_w, count * self.idle_w, count * busy_w


# A macro is one sector.
EARTH = {
    "macro": PowerModel(130.0, 4.7, 75.0, 20.0),
    "micro": PowerModel(56.0, 2.6, 39.0, 6.3),
    "pico": PowerModel(6.8, 4.0, 4.3, 0.13),
    "femto": PowerModel(4.8, 8.0, 2.9, 0.05),
}


def as_power_model(name: str, model: str | PowerModel) -> PowerModel:
    """The model of a name in `EARTH`, or the given one. `name` is the argument's."""
    if isinstance(model, PowerModel):
        return model
    check_name(name, model, EARTH)
    return EARTH[model]
