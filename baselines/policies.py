"""Any method as a policy: a function from an observation to an action."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import Env

from baselines.bounded import Bounded
from baselines.methods import Solver, bind, load, solve
from femto_gym.arrays import Ints
from femto_gym.envs.placement.env import PlacementEnv
from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance

if TYPE_CHECKING:
    from femto_gym.envs.mobile.parallel import ParallelAssociationEnv

Policy = Callable[[Any], int]

# Methods that decide user by user. Each entry takes the environment and the solver's keywords, and
# returns a policy, or None if the environment does not show what the method needs.
_STEPWISE = {
    "marginal": "baselines.rules.marginal:marginal_policy",
    "priced": "baselines.rules.priced:priced_policy",
    "hysteresis": "baselines.rules.hysteresis:hysteresis_policy",
    "agent": "baselines.learned.agent:agent_policy",
}


def make_policy(
    method: str,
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
    core = getattr(env, "unwrapped", env)
    if not isinstance(core, PlacementEnv):
        raise InputError(f"make_policy needs a single femto-gym environment, not {env!r}")
    solver, arguments = bind(method, core.objective, seed, time_limit, options)
    policy: Policy | None = None
    if (name := method.partition(":")[0]) in _STEPWISE:
        policy = load(_STEPWISE[name])(core, **arguments)
    return policy or _Planner(core, solver, arguments)


def make_parallel_policy(
    method: str, env: "ParallelAssociationEnv", objective: str = "latency", **options: Any
) -> Callable[[Any], dict[str, int]]:
    """A method as the joint policy of `femto_gym.parallel_env`: observations to actions, by agent.

    It solves each frame, with the keywords of `solve`. Of the methods, only `selfish`, `random`,
    `range-expansion` and, once its lists are made, `randomized` let each user decide alone.
    """
    core = env.unwrapped
    seed = options.pop("seed", 0)
    bind(method, objective, seed, options.get("time_limit"), {})

    def act(observations: Any) -> dict[str, int]:
        stations = np.zeros(len(core.possible_agents), np.int64)
        if core.served.size:
            solution = solve(core.instance, method, objective, seed=seed + core.frame, **options)
            stations[core.served] = solution.assignment
        return dict(zip(core.possible_agents, stations.tolist(), strict=True))

    return act


class _Planner:
    """Follows a solver's assignment. Off it, pins the placed users and solves again."""

    def __init__(self, env: PlacementEnv, solver: Solver, arguments: dict[str, Any]) -> None:
        self._env, self._solver, self._arguments = env, solver, arguments
        self._instance: Instance | None = None
        self._plan: Ints = np.empty(0, np.int64)
        self._pins: Ints = np.empty(0, np.int64)

    def __call__(self, observation: Any) -> int:
        if (user := self._env.current_user) is None:
            return 0
        instance, placed = self._env.instance, self._env.assignment
        if instance is not self._instance or not self._still_holds(placed):
            answer = self._solver(instance.pin(placed), **self._arguments)
            self._plan = answer.assignment if isinstance(answer, Bounded) else answer
            self._instance, self._pins = instance, placed
        return int(self._plan[user])

    def _still_holds(self, placed: Ints) -> bool:
        """Every placed user is where the plan has it, and every pin of the plan is in place."""
        return bool(np.where(placed >= 0, placed == self._plan, self._pins < 0).all())
