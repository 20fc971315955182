"""The options that set a network in motion."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Annotated

import typer

from baselines.cli.network import NetworkOptions, flag
from femto_gym.errors import InputError
from femto_gym.files.notes import log
from femto_gym.radio import RandomWaypoint
from femto_gym.scenarios import Dynamics, Scenario
from femto_gym.scenarios.sites import RecordedScenario
from femto_gym.scenarios.world import MOBILE_USERS, moving_scenario

_option = partial(typer.Option, rich_help_panel="Moving network", show_default=False)


def _help(text: str, field: str) -> str:
    return f"{text}. Default: {getattr(Dynamics, field):g}."


@dataclass(frozen=True)
class MotionOptions:
    """None means that an option was not given."""

    mobile: Annotated[bool, _option("--mobile", help="Use MobileAssociation-v0.")] = False
    n_frames: Annotated[int | None, _option(help=_help("Per episode", "n_frames"))] = None
    frame_time: Annotated[float | None, _option(help=_help("In seconds", "frame_time"))] = None
    speed: Annotated[float | None, _option(help="Mean, in m/s, ± half. Default: 1.", min=0)] = None
    handover_time: Annotated[float | None, _option(help=_help("In seconds", "handover_time"))] = (
        None
    )
    failure_probability: Annotated[
        float | None, _option(help=_help("Per small cell and frame", "failure_probability"))
    ] = None
    idle_probability: Annotated[
        float | None, _option(help=_help("Per user and frame", "idle_probability"))
    ] = None

    def load(self, network: NetworkOptions, seed: int = 0) -> tuple[Scenario, Dynamics | None]:
        """The network's scenario, and its dynamics if it moves."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        if not given.pop("mobile"):
            if given:
                raise InputError(f"{flag(min(given))} applies only with --mobile")
            scenario = network.load(seed)
            if isinstance(scenario, RecordedScenario):
                log.info(f"{network.users}: users stand at recorded places; --mobile moves them")
            return scenario, None
        if (speed := given.pop("speed", None)) is not None:
            given["mobility"] = RandomWaypoint(0.5 * speed, 1.5 * speed)
        dynamics = Dynamics(**given)
        scenario = network.load(seed, MOBILE_USERS)
        if isinstance(scenario, RecordedScenario):
            dynamics = self._replaying(scenario, dynamics)
        return moving_scenario(scenario, dynamics, None, None), dynamics

    def _replaying(self, scenario: RecordedScenario, dynamics: Dynamics) -> Dynamics:
        """Unless asked otherwise, an episode fits into the recording, and nobody idles."""
        if self.speed is not None:
            raise InputError("--speed does not apply to recorded movement")
        frames = int(scenario.tracks.duration / dynamics.frame_time + 1e-6) + 1
        if self.n_frames is None:
            dynamics = replace(dynamics, n_frames=min(dynamics.n_frames, frames))
        elif self.n_frames > frames:
            log.warning(f"the recording fills {frames} frames; the others will have no users")
        return replace(dynamics, idle_probability=self.idle_probability or 0.0)
