"""Any method as a policy: a function from an observation to an action."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import Env

from baselines.environments import environment_of
from baselines.methods import Request, bind, solve
from baselines.solvers import Solver
from femto_gym.arrays import Ints
from femto_gym.envs.placement.env import PlacementEnv
from femto_gym.objectives import ObjectiveLike
from femto_gym.problem.instance import Instance

if TYPE_CHECKING:
    from femto_gym.envs.mobile.parallel import ParallelAssociationEnv

Policy = Callable[[Any], Any]


def make_policy(
    method: str | Solver,
    env: Env[Any, Any],
    *,
    seed: int = 0,
    time_limit: float | None = None,
    **options: Any,
) -> Policy:
    """A method as a policy for `env`, aiming at the environment's objective.

    The policy follows the environment through resets, and through actions that it did not choose,
    so it can serve as an expert from any state. The keywords are those of `solve`.
    """
    core: Any = getattr(env, "unwrapped", env)
    options |= {"seed": seed, "time_limit": time_limit}
    environment = environment_of(core)
    request = bind(method, core.objective, options, environment.name)
    policy: Policy | None = request.policy and request.policy(core, **request.arguments)
    if policy is None:
        return _Planner(core, request)
    if core.interface.mask_in_observation:
        return lambda observation: policy(core.interface.without_mask(observation))
    return policy


def make_parallel_policy(
    method: str | Solver,
    env: "ParallelAssociationEnv",
    objective: ObjectiveLike = "latency",
    **options: Any,
) -> Callable[[Any], dict[str, int]]:
    """A method as the joint policy of `femto_gym.parallel_env`: observations to actions, by agent.

    It solves each frame, with the keywords of `solve`. Of the methods, only `selfish`, `random`,
    `range-expansion` and, once its lists are made, `randomized` let each user decide alone.
    """
    core = env.unwrapped
    bind(method, objective, options)
    seed = options.pop("seed", 0)

    def act(observations: Any) -> dict[str, int]:
        stations = np.zeros(len(core.possible_agents), np.int64)
        if core.served.size:
            instance = as_masked(core.instance, core.max_slowdown)
            solution = solve(instance, method, objective, seed=seed + core.frame, **options)
            stations[core.served] = solution.assignment
        return dict(zip(core.possible_agents, stations.tolist(), strict=True))

    return act


def as_masked(instance: Instance, max_slowdown: float | None) -> Instance:
    """An instance without the links that an environment masks."""
    if max_slowdown is None:
        return instance
    time = instance.service_time
    kept = time <= instance.best_time * max_slowdown
    return replace(instance, service_time=np.where(kept, time, np.inf))


class _Planner:
    """Follows a solver's assignment. Off it, pins the placed users and solves again."""

    def __init__(self, env: PlacementEnv, request: Request) -> None:
        self._env, self._request = env, request
        self._instance: Instance | None = None
        self._plan: Ints = np.empty(0, np.int64)
        self._pins: Ints = np.empty(0, np.int64)

    def __call__(self, observation: Any) -> int:
        if (user := self._env.current_user) is None:
            return 0
        instance, placed = self._env.instance, self._env.assignment
        if instance is not self._instance or not self._still_holds(placed):
            pinned = as_masked(instance, self._env.task.max_slowdown).pin(placed)
            self._plan = self._request.answer(pinned).assignment
            self._instance, self._pins = instance, placed
        return int(self._plan[user])

    def _still_holds(self, placed: Ints) -> bool:
        """Every placed user is where the plan has it, and every pin of the plan is in place."""
        return bool(np.where(placed >= 0, placed == self._plan, self._pins < 0).all())
