"""The single and the vector environment."""

from collections.abc import Sequence
from typing import Any

from gymnasium.vector import AutoresetMode

from femto_gym.arrays import Floats, Ints
from femto_gym.envs.interface import Interface
from femto_gym.envs.single import SingleEnv
from femto_gym.envs.spec import restored
from femto_gym.envs.traffic.batch import TrafficBatch
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.envs.vector import BatchEnv
from femto_gym.radio import Radio
from femto_gym.scenarios import Scenario, make_scenario
from femto_gym.traffic import Trace, Traffic
from femto_gym.traffic.generator import TraceGenerator
from femto_gym.traffic.snapshot import Snapshot

SCENARIO = "3gpp-hetnet"


class TrafficAssociationEnv(SingleEnv):
    """Files arrive over time. Give each to a station as it comes, for the least mean latency.

    **Action.** The station for the current file: `Discrete(n_stations)`. With several power levels
    it is `station * len(traffic.power_db) + level`. `action_masks()` and `info["action_mask"]` keep
    the permitted stations within `candidate_db` of the strongest.

    **Reward.** Minus the ms that files spend in the system until the next arrival, over the number
    of arrivals. The last step drains the queues, so the return is minus the mean latency in ms.

    **Start.** `reset` draws a network and its files, or takes `options={"trace": trace}`, of any
    length. Arrivals never depend on the actions, and no observation shows a later one.

    **End.** After the last arrival. The last `info` has `mean_latency` and `p95_latency` in
    seconds, `mean_throughput` and `p5_throughput` in bit/s, `utilisation`, and `final_queue`: the
    files in the system at the last arrival, which grows with the episode under overload. Power
    levels add `transmit_energy` in joules per file, and another objective adds its `value`.

    Args:
        scenario: A name or a scenario object.
        traffic: How files arrive and are served.
        n_stations: Resize the scenario.
        radio: The bandwidth and noise, by default the scenario's.
        objective: `"latency"`; `"proportional-fair"`, the mean of ln(latency / bits); or a function
            `cost(latency, bits)` of two arrays, which gives each file's cost. For the last two, a
            step pays for the files that finish in it, and the return is minus the mean cost.
        observation: `"local"` is flat, with a block of features per station. `"full"` is a Dict of
            the received powers and the queues.
        shaping: Charge each step the rise in total latency, were no other file to come. The return
            stays the same.
        invalid_action: For a masked station, `"fallback"` sends the file to its strongest one and
            sets `info["invalid_action"]`, and `"raise"` raises.
        compress_reward, mask_in_observation, fixed_info, render_mode: As in `AssociationEnv`.
    """

    batch: TrafficBatch

    def __init__(
        self,
        scenario: str | Scenario = SCENARIO,
        *,
        traffic: Traffic | None = None,
        n_stations: int | None = None,
        radio: Radio | None = None,
        objective: Any = "latency",
        observation: str = "local",
        shaping: bool = False,
        invalid_action: str = Interface.invalid_action,
        compress_reward: bool = False,
        mask_in_observation: bool | Sequence[str] = False,
        fixed_info: bool = True,
        render_mode: str | None = None,
    ) -> None:
        interface = [invalid_action, compress_reward, mask_in_observation, fixed_info, render_mode]
        batch = make_batch(1, scenario, traffic, n_stations, radio, observation, shaping, objective)
        super().__init__(batch, Interface(*restored(interface)))
        self.scenario, self.n_stations = batch.generator.scenario, batch.n_stations
        self.traffic, self.radio, self.objective = batch.traffic, batch.radio, batch.objective
        self.generator, self.sensors = batch.generator, TrafficSensors(batch)

    @property
    def trace(self) -> Trace:
        """The episode's files and true powers. Until it has ended, that shows the future."""
        self._require_started()
        return self.batch.trace(0)

    @property
    def assignment(self) -> Ints:
        """Each file's station, with -1 for those still to come."""
        self._require_started()
        return self.batch.assignment(0)

    @property
    def power_db(self) -> Floats:
        """Each file's level in dB against full power, with NaN for those still to come."""
        self._require_started()
        return self.batch.power_db(0)

    @property
    def latency(self) -> Floats:
        """Each file's latency in seconds, with NaN for those that have not finished."""
        self._require_started()
        return self.batch.latency(0)

    @property
    def current_file(self) -> int | None:
        """The file that the next step places; None after the last."""
        self._require_started()
        return self.batch.current_file(0)

    @property
    def snapshot(self) -> Snapshot:
        """The files in the system, as the controller knows them."""
        self._require_started()
        return self.batch.snapshot(0)


class TrafficAssociationVectorEnv(BatchEnv):
    """Many `TrafficAssociationEnv`s in one call, with the same keywords. See `BatchEnv`."""

    batch: TrafficBatch

    def __init__(
        self,
        num_envs: int = 1,
        scenario: str | Scenario = SCENARIO,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        keywords = {"fixed_info": True, **restored(keywords), "render_mode": render_mode}
        interface = Interface.take(keywords)
        batch = make_batch(num_envs, scenario, **keywords)
        super().__init__(batch, interface, autoreset_mode, threads, max_episode_steps)
        self.scenario, self.n_stations = batch.generator.scenario, batch.n_stations
        self.traffic, self.radio, self.objective = batch.traffic, batch.radio, batch.objective
        self.generator, self.sensors = batch.generator, TrafficSensors(batch)


def make_batch(
    count: int,
    scenario: str | Scenario = SCENARIO,
    traffic: Traffic | None = None,
    n_stations: int | None = None,
    radio: Radio | None = None,
    observation: str = "local",
    shaping: bool = False,
    objective: Any = "latency",
) -> TrafficBatch:
    """The episodes behind either environment."""
    scenario, traffic, radio = restored([scenario, traffic, radio])
    made = make_scenario(scenario, n_stations=n_stations)
    generator = TraceGenerator(made, Traffic() if traffic is None else traffic, radio)
    return TrafficBatch(generator, count, observation, shaping, restored(objective))
