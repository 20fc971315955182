"""The single and the vector environment."""

from collections.abc import Sequence
from typing import Any

from gymnasium.vector import AutoresetMode

from femto_gym.arrays import Ints
from femto_gym.envs.handover.batch import HandoverBatch
from femto_gym.envs.handover.sensors import HandoverSensors
from femto_gym.envs.interface import Interface
from femto_gym.envs.single import SingleEnv
from femto_gym.envs.spec import restored
from femto_gym.envs.vector import BatchEnv
from femto_gym.handover import Events, Handover, Signals
from femto_gym.handover.generator import SignalGenerator, handover_scenario
from femto_gym.scenarios import Scenario


class _Parts:
    """The attributes that both environments have."""

    batch: HandoverBatch
    objective = "latency"  # the usual name, which here stands for the one cost

    def _show_parts(self) -> None:
        self.generator, self.handover = self.batch.generator, self.batch.handover
        self.scenario, self.sensors = self.generator.scenario, HandoverSensors(self.batch)
        self.action = self.batch.action
        self.n_stations, self.n_users = self.scenario.n_stations, self.scenario.n_users


class HandoverEnv(_Parts, SingleEnv):  # type: ignore[misc]
    """Users move and want data. Hand them over in time, but not in vain, every 200 ms.

    A handover is prepared for 50 ms, and executed for 40 ms without service. A link that stays bad
    fails, and its user recovers on the strongest cell. `Handover` has these numbers.

    **Action.** `MultiDiscrete`. Under `action="target"` each user has a choice: 0 stays, and 1 to 4
    start a handover to its strongest neighbours. The mask has the users' entries one after the
    other. Under `action="a3"` each cell chooses an offset and a time to trigger, as
    `offset * len(handover.times_to_trigger) + time`, and A3 runs inside.

    **Observation.** `"local"` is flat, with a block of `feature_names` for each user or cell.
    `"full"` is a Dict of the last two measurements of every link, the loads and the speeds.

    **Reward.** Minus the share of the demand that went unserved in the period, and minus the
    charges for its handovers and failures. Both are per user that is present.

    **Start.** Each user is on its strongest cell. `reset` draws a network and its users' paths, or
    takes `options={"signals": signals}` of any length. Those may have fewer cells and users.

    **End.** By truncation. The last `info` has the fields of `figures.Figures`. Its `cost` is minus
    the mean reward, in which each period counts by the number of its users.

    Args:
        scenario: A name, a scenario in which users can move, or recorded `Signals`. By default
            `"3gpp-outdoor"`, or `"3gpp-hetnet"` if `n_stations` fits no grid.
        handover: The speeds, the demand, the measurements, the timers and the charges.
        n_users, n_stations: Resize the scenario. A named one has 84 users by default.
        agent_rewards: Add `info["agent_rewards"]`, with a reward for each user or cell. `"own"`
            is its part of the reward. `"marginal"` adds an estimate of what the users that share
            its cell lose by it.
        invalid_action: For a masked choice, `"fallback"` lets the user stay and sets
            `info["invalid_action"]`, and `"raise"` raises.
        compress_reward, mask_in_observation, fixed_info, render_mode: As in `AssociationEnv`.
    """

    def __init__(
        self,
        scenario: str | Scenario | None = None,
        *,
        handover: Handover | None = None,
        n_users: int | None = None,
        n_stations: int | None = None,
        action: str = "target",
        observation: str = "local",
        agent_rewards: str | None = None,
        invalid_action: str = Interface.invalid_action,
        compress_reward: bool = False,
        mask_in_observation: bool | Sequence[str] = False,
        fixed_info: bool = True,
        render_mode: str | None = None,
    ) -> None:
        interface = [invalid_action, compress_reward, mask_in_observation, fixed_info, render_mode]
        views = {"action": action, "observation": observation, "agent_rewards": agent_rewards}
        batch = make_batch(1, scenario, handover, n_users, n_stations, **views)
        super().__init__(batch, Interface(*restored(interface)))
        self._show_parts()

    @property
    def signals(self) -> Signals:
        """The episode's true signals. Until it has ended, that shows the future."""
        self._require_started()
        return self.batch.signals(0)

    @property
    def events(self) -> Events:
        """Those so far."""
        self._require_started()
        return self.batch.events(0)

    @property
    def choices(self) -> Ints:
        """(users, 5): each one's cell and its strongest neighbours, with -1 where there is none."""
        self._require_started()
        own: Ints = self.batch.choices[0].copy()
        return own

    @property
    def assignment(self) -> Ints:
        """(steps so far, users): each one's cell after the step, or -1 if it had none."""
        self._require_started()
        return self.batch.assignment(0)


class HandoverVectorEnv(_Parts, BatchEnv):  # type: ignore[misc]
    """Many `HandoverEnv`s in one call, with the same keywords. See `BatchEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: str | Scenario | None = None,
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
        self._show_parts()


def make_batch(
    count: int,
    scenario: str | Scenario | None = None,
    handover: Handover | None = None,
    n_users: int | None = None,
    n_stations: int | None = None,
    **views: Any,
) -> HandoverBatch:
    """The episodes behind any of the environments."""
    scenario, handover = restored([scenario, Handover() if handover is None else handover])
    made = handover_scenario(scenario, handover, n_users, n_stations)
    return HandoverBatch(SignalGenerator(made, handover), count, **views)
