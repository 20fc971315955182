"""`femto_gym/Association-v0`."""

from typing import Any

import numpy as np

from femto_gym.envs.draws import Draws
from femto_gym.envs.episodes import Observation, Task
from femto_gym.envs.placement import PlacementEnv, check_options
from femto_gym.problem.instance import Instance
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
        super().__init__(task, self.scenario.n_stations, self.scenario.n_users, render_mode)
        self._draws = Draws(self.scenario, self._episodes)

    @property
    def instance(self) -> Instance:
        self._require_started()
        return self._draws.instance(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        options = check_options(options, ("instance",))
        super().reset(seed=seed)
        row = np.zeros(1, np.int64)
        if seed is not None:
            self._draws.seed(row, np.array([seed % 2**64], np.uint64))
        elif not self._started:
            self._draws.seed(row, self.np_random.integers(2**64, size=1, dtype=np.uint64))
        if "instance" in options:
            self._draws.begin_with(row, options["instance"])
        else:
            self._draws.begin_next(row)
        self._started = self._running = True
        info: dict[str, Any] = {}
        return self._observe(info), info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        reward, info = self._place(action)
        board = self._episodes.board
        if board.cursor.item() == board.size.item():
            self._running = False
            info |= self._results()
        return self._observe(info), reward, not self._running, False, info
