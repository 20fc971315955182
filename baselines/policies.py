"""Any method as a policy: for one episode, or for a batch of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium import Env

from baselines.methods import Request, bind, solve
from baselines.playing.episodes import BatchPolicy, Policy, stacked
from baselines.solving.solvers import Solver
from baselines.tasks import environment_of
from femto_gym.arrays import Bools, Ints
from femto_gym.errors import InputError, name_of
from femto_gym.objectives import ObjectiveLike, as_objective
from femto_gym.problem.instance import Instance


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
    if hasattr(env, "num_envs"):
        raise InputError(f"expected a single femto-gym environment, not {env!r}")
    options |= {"seed": seed, "time_limit": time_limit}
    return for_one_episode(batch_policy(method, env, **options), env)


def batch_policy(method: str | Solver, env: Any, **options: Any) -> BatchPolicy:
    """A method as a policy for a batch. One that plans an instance takes a single environment."""
    core: Any = getattr(env, "unwrapped", env)
    environment = environment_of(core)
    request = bind(method, core.objective, options, environment.name)
    policy: BatchPolicy | None = request.policy and request.policy(env)
    if policy is None:
        return _Planner(core, request)
    if core.interface.mask_in_observation:
        return lambda seen, masks: policy(core.interface.without_mask(seen), masks)
    return policy


def for_one_episode(policy: BatchPolicy, env: Any) -> Policy:
    """A batch policy as that of a single environment."""
    mask = env.get_wrapper_attr("action_masks")

    def act(observation: Any) -> Any:
        action = policy(stacked([observation]), mask()[None])[0]
        return action.item() if isinstance(action, np.generic) else action

    return act


@dataclass(unsafe_hash=True)
class Marked:
    """A user's method, whose class says which kind of policy it makes."""

    function: Callable[[Any], Any]

    @property
    def __name__(self) -> str:
        return name_of(self.function)


class Batched(Marked):
    """What `batched` returns. Called with a single environment, it is an ordinary method."""

    def __call__(self, env: Any) -> Policy:
        return for_one_episode(self.batch_policy(env), env)

    def batch_policy(self, env: Any) -> BatchPolicy:
        """The user's policy, whose actions may be a list, an array or a tensor."""
        policy = self.function(env)
        if not callable(policy):
            wanted = "a function (observations, masks) -> actions"
            raise InputError(f"{self.__name__} must return {wanted}, not {type(policy).__name__}")

        def act(observations: Any, masks: Bools) -> Any:
            answer = policy(observations, masks)
            actions = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
            if actions.shape[:1] != masks.shape[:1]:
                wanted = f"an action for each of {len(masks)} episodes"
                raise InputError(f"{self.__name__} must return {wanted}, not shape {actions.shape}")
            return actions

        return act


def batched(function: Callable[[Any], BatchPolicy]) -> Batched:
    """Mark a function `env -> ((observations, masks) -> actions)` as a method that takes batches.

    `compare` and `benchmark` then play many episodes in each call. The observations, the masks and
    the actions have a row for each episode, and an episode keeps its row. The action of an episode
    that has ended is ignored. `env` is a single environment, for its spaces and settings.
    """
    if not callable(function):
        raise InputError(f"batched needs a function of an environment, not {function!r}")
    return function if isinstance(function, Batched) else Batched(function)


class ByAgent(Marked):
    """A method for the PettingZoo form of an environment, as `by_agent` returns it."""

    def __call__(self, env: Any) -> Any:
        return self.function(env)


def by_agent(function: Callable[[Any], Policy]) -> ByAgent:
    """Mark a function `env -> (observations -> actions)` as a method for the PettingZoo form.

    `compare` and `benchmark` then give it that form. Observations and actions are dicts by agent.
    """
    if not callable(function):
        raise InputError(f"by_agent needs a function of an environment, not {function!r}")
    return ByAgent(function)


def make_parallel_policy(
    method: str | Solver,
    env: Any,
    objective: ObjectiveLike | None = None,
    **options: Any,
) -> Callable[[Any], dict[str, int]]:
    """A method as the joint policy of `femto_gym.parallel_env`: observations to actions, by agent.

    It solves each frame, with the keywords of `solve`. Of the methods, only `selfish`, `random`,
    `range-expansion` and, once its lists are made, `randomized` let each user decide alone.
    The `objective` is by default the environment's utility, or else the latency.
    """
    core = env.unwrapped
    if objective is None:
        objective = core.objective if as_objective(core.objective).is_utility else "latency"
    bind(method, objective, options)
    seed = options.pop("seed", 0)

    def act(observations: Any) -> dict[str, int]:
        stations = np.zeros(len(core.possible_agents), np.int64)
        if core.user_id.size:
            instance = as_masked(core.instance, core.task.masked_slowdown)
            solution = solve(instance, method, objective, seed=seed + core.frame_number, **options)
            stations[core.user_id] = actions_for(solution.assignment, core.n_stations)
        return dict(zip(core.possible_agents, stations.tolist(), strict=True))

    return act


def actions_for(assignment: Ints, n_stations: int) -> Ints:
    """Each user's action: its station, or the last action if it is refused."""
    return np.where(assignment < 0, n_stations, assignment)


def as_masked(instance: Instance, max_slowdown: float | None) -> Instance:
    """An instance without the links that a task's `masked_slowdown` hides."""
    if max_slowdown is None or instance.quota is not None:
        return instance
    time = instance.service_time
    kept = time <= instance.best_time * max_slowdown
    return replace(instance, service_time=np.where(kept, time, np.inf))


class _Planner:
    """Follows a solver's assignment. Off it, pins the placed users and solves again."""

    def __init__(self, env: Any, request: Request) -> None:
        self._env, self._request = env, request
        self._instance: Instance | None = None
        self._plan: Ints = np.empty(0, np.int64)
        self._waited: Bools = np.empty(0, bool)
        self._times: Any = None

    def __call__(self, *_: Any) -> list[int]:
        if (user := self._env.current_user) is None:
            return [0]
        instance, placed, waiting = self._env.instance, self._env.assignment, self._env.waiting
        now = instance.service_time[:, user]
        # While a method is judged, a later user's times are placeholders until it comes.
        same = instance is self._instance and (self._times[:, user] == now).all()
        if not same or not self._still_holds(placed, waiting):
            masked = as_masked(instance, self._env.task.masked_slowdown)
            self._plan = self._request.completion(masked, placed, waiting)
            self._instance, self._waited = instance, waiting
            self._times = instance.service_time.copy()
        station = int(self._plan[user])
        return [station if station >= 0 else self._env.n_stations]

    def _still_holds(self, placed: Ints, waiting: Bools) -> bool:
        """Every placed user is where the plan has it, and every pin of the plan is in place."""
        return bool(np.where(waiting, self._waited, placed == self._plan).all())
