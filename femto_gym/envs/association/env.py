"""The single and the vector environment."""

from collections.abc import Sequence
from typing import Any

from gymnasium.vector import AutoresetMode

from femto_gym.envs.association.batch import AssociationBatch
from femto_gym.envs.interface import Interface
from femto_gym.envs.placement.env import PlacementEnv, PlacementVectorEnv
from femto_gym.envs.placement.task import Task
from femto_gym.envs.spec import restored
from femto_gym.objectives import ObjectiveLike
from femto_gym.scenarios import Scenario, make_scenario


class AssociationEnv(PlacementEnv):
    """Assign the users of one network to stations, one user per step.

    **Action.** The station for the current user: `Discrete(n_stations)`. `action_masks()` and
    `info["action_mask"]` tell which are permitted.

    **Reward.** Minus the rise in the objective, in ms. The return is minus the objective.

    **Start.** `reset` draws an instance, or takes `options={"instance": instance}`.

    **End.** After `n_users` steps. The last `info` has `makespan` and `mean_latency` in seconds,
    `fairness`, `assignment` in the instance's user order, and any other objective's `value`.

    **Versions.** `-v1` has `max_slowdown=10` and `fixed_info=True`.

    Args:
        scenario: A name or a scenario object.
        n_users, n_stations: Resize the scenario.
        objective: `"latency"`, `"makespan"`, `"proportional-fair"`, or a function of an instance
            and a partial assignment, whose rise is charged in its own unit.
        observation: `"lookahead"` and `"local"` are flat, with a block of features per station;
            `local` knows nothing of the waiting users. `"full"` has the whole matrix.
        user_order: `"longest-first"`, by best service time, or `"arrival"`, the instance's order.
        invalid_action: For a masked station, `"fallback"` sends the user to its best one and sets
            `info["invalid_action"]`, and `"raise"` raises.
        shaping: Charge each step the rise in an estimate of the final objective. The return moves
            by a constant per instance, so the optimal policy stays.
        scale_reward: Give rewards in units of the instance's rough objective in place of ms.
        max_slowdown: Mask links over this many times the user's best. `instance` keeps them.
        extras: What `full` shows besides: `"speed"`, `"rx_power"`, `"positions"`.
        compress_reward: Give the inverse hyperbolic sine of each reward.
        mask_in_observation: True, for a Dict with `observation` and `action_mask`, or two other
            names for those keys.
        fixed_info: Give every `info` the same keys, with NumPy values; figures are 0 until known.
        render_mode: `"rgb_array"`, `"ansi"` or `"human"`.
    """

    def __init__(
        self,
        scenario: str | Scenario = "paper-open",
        *,
        n_users: int | None = None,
        n_stations: int | None = None,
        objective: ObjectiveLike = "latency",
        observation: str = Task.observation,
        user_order: str = Task.user_order,
        invalid_action: str = Interface.invalid_action,
        shaping: bool = False,
        scale_reward: bool = False,
        max_slowdown: float | None = None,
        extras: Sequence[str] = (),
        compress_reward: bool = False,
        mask_in_observation: bool | Sequence[str] = False,
        fixed_info: bool = False,
        render_mode: str | None = None,
    ) -> None:
        made = make_scenario(restored(scenario), n_users=n_users, n_stations=n_stations)
        task = [objective, observation, user_order, shaping, scale_reward, max_slowdown, extras]
        interface = [invalid_action, compress_reward, mask_in_observation, fixed_info, render_mode]
        batch = AssociationBatch(made, Task(*restored(task)), 1)
        super().__init__(batch, Interface(*restored(interface)))


class AssociationVectorEnv(PlacementVectorEnv):
    """Many `AssociationEnv`s in one call, with the same keywords. See `BatchEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: str | Scenario = "paper-open",
        *,
        n_users: int | None = None,
        n_stations: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        made = make_scenario(restored(scenario), n_users=n_users, n_stations=n_stations)
        keywords = restored(keywords) | {"render_mode": render_mode}
        interface = Interface.take(keywords)
        batch = AssociationBatch(made, Task(**keywords), num_envs)
        super().__init__(batch, interface, autoreset_mode, threads, max_episode_steps)
