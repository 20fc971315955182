"""The keywords that every environment takes."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from femto_gym.errors import InputError
from femto_gym.handover import Recordings, Signals
from femto_gym.radio import Radio
from femto_gym.scenarios import UserPool
from femto_gym.settings import CLIENT, Count, Settings, setting

RenderMode = Literal["rgb_array", "ansi", "human"]


@dataclass(frozen=True, kw_only=True)
class Keywords(Settings):
    """The keywords that every environment takes."""

    environment: ClassVar[str]  # the first argument of `Task`
    env_class: ClassVar[str]  # its Gymnasium id, and its classes' names without "Env"
    hints: ClassVar[Mapping[str, str]] = {}  # what to say of another environment's keyword

    scenario: Any = setting("paper-open", "A name or a scenario object.")
    n_stations: Count | None = setting(None, "Resizes the scenario.")
    radio: Radio | None = setting(None, "Takes the place of the scenario's radio.")
    invalid_action: Literal["fallback", "raise"] = setting(
        "fallback",
        "For a masked action, `fallback` takes the best or the safest permitted one and sets "
        '`info["invalid_action"]`. An action outside the space always raises.',
        role=CLIENT,
    )
    compress_reward: bool = setting(
        False,
        "Give the arcsinh of each reward. Without a mask, a poor link can be a million times too "
        "slow.",
        role=CLIENT,
    )
    mask_in_observation: bool | tuple[str, str] = setting(
        False,
        "True gives a Dict of `observation` and `action_mask`, or adds the mask to `full`. A pair "
        "of names sets the two keys.",
        role=CLIENT,
    )
    render_mode: RenderMode | None = setting(
        None, "`human` draws into a matplotlib window.", role=CLIENT
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        names = self.mask_in_observation
        if isinstance(names, tuple) and names[0] == names[1]:
            raise InputError(f"mask_in_observation needs two different names, not {names!r}")
        if self.radio is not None:
            self.radio.refuse_with([self.environment])

    def made_scenario(self) -> Any:
        """The scenario object, of the size and with the radio that these keywords ask for."""
        raise NotImplementedError

    def _with_radio(self, scenario: Any) -> Any:
        """A scenario that computes its links from its own `radio`, with ours in that place."""
        if self.radio is None or self.radio == getattr(scenario, "radio", None):
            return scenario
        if isinstance(scenario, Signals | Recordings):
            return scenario.with_radio(self.radio)
        if not takes_radio(scenario):
            raise InputError(
                f"radio does not apply to this {type(scenario).__name__}, whose links are already "
                "computed; give the radio to what makes it"
            )
        return dataclasses.replace(scenario, radio=self.radio)


def takes_radio(scenario: Any) -> bool:
    """Whether a scenario can compute its links again under another radio."""
    if isinstance(scenario, UserPool):
        return scenario.network.rx_power_dbm is not None
    if not dataclasses.is_dataclass(scenario):
        return False
    return any(each.name == "radio" and each.init for each in dataclasses.fields(scenario))
