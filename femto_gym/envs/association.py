"""`femto_gym/Association-v0`."""

from typing import Any

from gymnasium.vector import AutoresetMode

from femto_gym.envs.draws import Draws
from femto_gym.envs.episodes import Episodes, Task
from femto_gym.envs.placement import PlacementEnv
from femto_gym.envs.vector import PlacementVectorEnv
from femto_gym.scenarios import Scenario, make_scenario


class AssociationEnv(PlacementEnv):
    """Assign the users of one network to stations, one user per step.

    **Action.** The station for the current user: `Discrete(n_stations)`. `action_masks()` and
    `info["action_mask"]` tell which are permitted.

    **Reward.** Minus the rise in the objective, in ms. The return is minus the objective.

    **Start.** `reset` draws an instance, or takes `options={"instance": instance}`.

    **End.** After `n_users` steps. The last `info` has `makespan` and `mean_latency` in seconds,
    `fairness`, and `assignment` in the instance's user order.

    Args:
        scenario: A name or a scenario object.
        n_users, n_stations: Resize the scenario.
        objective: `"latency"`, the mean completion time under SPT, or `"makespan"`.
        observation: `"lookahead"` and `"local"` are flat, with a block of features per station;
            `local` knows nothing of the waiting users. `"full"` has the whole matrix.
        user_order: `"longest-first"`, by best service time, or `"arrival"`, the instance's order.
        invalid_action: For a forbidden station, `"fallback"` sends the user to its best one and
            sets `info["invalid_action"]`, and `"raise"` raises.
        shaping: Charge each step the rise in an estimate of the final objective. The return moves
            by a constant per instance, so the optimal policy stays.
        scale_reward: Give rewards in units of the instance's rough objective in place of ms.
        render_mode: `"rgb_array"` or `"ansi"`.
    """

    def __init__(
        self,
        scenario: str | Scenario = "paper-open",
        *,
        n_users: int | None = None,
        n_stations: int | None = None,
        objective: str = Task.objective,
        observation: str = Task.observation,
        user_order: str = Task.user_order,
        invalid_action: str = Task.invalid_action,
        shaping: bool = False,
        scale_reward: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self.scenario = make_scenario(scenario, n_users=n_users, n_stations=n_stations)
        task = Task(objective, observation, user_order, invalid_action, shaping, scale_reward)
        episodes = Episodes(task, 1, self.scenario.n_stations, self.scenario.n_users)
        super().__init__(Draws(self.scenario, episodes), render_mode)


class AssociationVectorEnv(PlacementVectorEnv):
    """Many `AssociationEnv`s in one call, with the same keywords. See `PlacementVectorEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: str | Scenario = "paper-open",
        *,
        n_users: int | None = None,
        n_stations: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: str | None = None,
        **task: Any,
    ) -> None:
        self.scenario = make_scenario(scenario, n_users=n_users, n_stations=n_stations)
        episodes = Episodes(Task(**task), num_envs, self.scenario.n_stations, self.scenario.n_users)
        super().__init__(Draws(self.scenario, episodes), autoreset_mode, threads, render_mode)
