"""The options that set a network in motion."""

from dataclasses import dataclass, replace

from baselines.cli.network import NetworkOptions
from baselines.cli.options import Options, panel
from femto_gym.errors import InputError
from femto_gym.files.notes import log
from femto_gym.radio import RandomWaypoint
from femto_gym.scenarios import Dynamics, Scenario
from femto_gym.scenarios.sites import RecordedScenario
from femto_gym.scenarios.world import MOBILE_USERS, moving_scenario

_option = panel("Moving network", Dynamics)


@dataclass(frozen=True)
class MotionOptions(Options):
    """The fields of `Dynamics`."""

    mobile: bool = _option("Use MobileAssociation-v0.", default=False)
    n_frames: int | None = _option("Per episode.")
    frame_time: float | None = _option("In seconds.")
    speed: float | None = _option("Mean, in m/s, ± half. Default: 1.", min=0)
    handover_time: float | None = _option("In seconds.")
    failure_probability: float | None = _option("Per small cell and frame.")
    idle_probability: float | None = _option("Per user and frame.")

    def load(self, network: NetworkOptions, seed: int = 0) -> tuple[Scenario, Dynamics | None]:
        """The network's scenario, and its dynamics if it moves."""
        if (given := self.switched_on("mobile")) is None:
            scenario = network.load(seed)
            if isinstance(scenario, RecordedScenario):
                log.info(f"{network.users}: users stand at recorded places; --mobile moves them")
            return scenario, None
        if (speed := given.pop("speed", None)) is not None:
            given["mobility"] = RandomWaypoint(0.5 * speed, 1.5 * speed)
        dynamics = Dynamics(**given)
        scenario = network.load(seed, MOBILE_USERS)
        if isinstance(scenario, RecordedScenario):
            dynamics = self.replaying(scenario, dynamics)
        return moving_scenario(scenario, dynamics, None, None), dynamics

    def replaying(self, scenario: RecordedScenario, dynamics: Dynamics) -> Dynamics:
        """Unless asked otherwise, an episode fits into the recording, and nobody idles."""
        if self.speed is not None:
            raise InputError("--speed does not apply to recorded movement")
        frames = int(scenario.tracks.duration / dynamics.frame_time + 1e-6) + 1
        if self.n_frames is None:
            dynamics = replace(dynamics, n_frames=min(dynamics.n_frames, frames))
        elif self.n_frames > frames:
            log.warning(f"the recording fills {frames} frames; the others will have no users")
        return replace(dynamics, idle_probability=self.idle_probability or 0.0)
