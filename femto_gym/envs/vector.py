"""A `Batch` behind Gymnasium's vector interface."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.envs.batch import Observation
from femto_gym.envs.future import forked
from femto_gym.envs.interface import NOT_STARTED, OverBatch, refuse_forbidden, row_of
from femto_gym.envs.single import SingleEnv
from femto_gym.errors import InputError, check_count, check_name
from femto_gym.viewer.window import Window

_MOST_THREADS = 1024


class BatchEnv(OverBatch, VectorEnv[Observation, Any, Any]):
    """Steps all environments at once. `reset(seed=s)` gives environment i the seed s + i.

    With the same seeds, it gives the trajectories of single environments. It has their state too,
    also through `call`. The limits are 1 million environments and 200 million links in all. A
    scenario that has only `draw` is called once for each episode, which is slower.

    Args:
        autoreset_mode: A `gymnasium.vector.AutoresetMode`, or its value.
        threads: How many threads share a step. They change no result.
        max_episode_steps: Truncate episodes after this many steps.
        keywords: Those of the single environment.
    """

    closed = True  # until it is built: older Gymnasium closes even an object whose making failed

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        check_count("threads", threads)
        if max_episode_steps is not None:
            check_count("max_episode_steps", max_episode_steps)
        if not isinstance(autoreset_mode, AutoresetMode):
            check_name("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode))
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = {**SingleEnv.metadata, "autoreset_mode": self._mode}
        self._build(num_envs, scenario, keywords)
        self.num_envs = self.batch.count
        self._started, self._everyone = np.zeros(num_envs, bool), np.ones(num_envs, bool)
        self._most_steps, self._steps = max_episode_steps, np.zeros(self.num_envs, np.int64)
        blank = {"invalid_action": np.False_, **self.batch.blank_info()}
        self._blank = {name: np.full((num_envs, *x.shape), x) for name, x in blank.items()}
        self._threads = min(threads, _MOST_THREADS)
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process: threads do not survive a fork
        self._window, self.closed = Window(self.metadata["render_fps"]), False
        self.single_action_space = self.interface.action_space(self.batch)
        self.single_observation_space = self.interface.observation_space(self.batch)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def _state(self, name: str) -> Any:
        self._require_started()
        return self.batch.of_all(name)

    def action_masks(self) -> Bools:
        """(num_envs, actions): which are permitted now."""
        masks: Bools = self.batch.state.mask.copy()
        return masks

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each environment's attribute, or its method's result, as single environments give it."""
        if name in self.batch.per_episode:
            self._require_started()
            return tuple(getattr(self.batch, name)(row) for row in range(self.num_envs))
        if name in ("action_masks", "render"):
            each = getattr(self, name)(*args, **kwargs)
            return (None,) * self.num_envs if each is None else tuple(each)
        shared = getattr(self, f"single_{name}" if name.endswith("_space") else name)
        if callable(shared) and hasattr(type(self), name):
            raise InputError(f"{name} acts on all environments at once; call it directly")
        return (shared,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The same as `call`."""
        return self.call(name)

    def fork(self, seed: int) -> Self:
        """An independent copy with the same past and present. `seed` draws its future afresh."""
        self._require_started()
        other = forked(self, seed)
        other.reseed(seed)
        return other

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """The option `reset_mask` picks the environments. The others are a single one's."""
        options = dict(options or {})
        chosen = np.array(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be a bool array of shape ({self.num_envs},)")
        self.batch.check_options(options)
        self._seed(seed, chosen)
        self._begin(np.flatnonzero(chosen), options)
        self._started |= chosen
        return self._observe(), self._blank_info(chosen) | self._mask_info(chosen)

    def _seed(self, seed: Any, chosen: Bools) -> None:
        seeds = np.zeros(self.num_envs, np.uint64)
        given = np.zeros(self.num_envs, bool)
        if np.ndim(seed) > 0:
            if len(seed) != self.num_envs:
                raise InputError(f"expected {self.num_envs} seeds, not {len(seed)}")
            for row, own in enumerate(seed):
                given[row] = own is not None
                if own is not None:
                    check_count("seed", own, least=0)
                    seeds[row] = int(own) % 2**64
        elif seed is not None:
            check_count("seed", seed, least=0)
            super().reset(seed=int(seed))
        fresh = ~given & (self._new_generator() | ~self._started)
        if fresh.any():
            seeds[fresh] = np.flatnonzero(fresh).astype(np.uint64) + np.uint64(self._own_seed())
        rows = np.flatnonzero(chosen & (given | fresh))
        self.batch.seed(rows, seeds[rows])

    def step(self, actions: Any) -> tuple[Observation, Floats, Bools, Bools, dict[str, Any]]:
        batch, state = self.batch, self.batch.state
        resting = batch.over | self._out_of_steps
        running, checked = ~resting, self._checked(actions, resting)
        self._in_parts(self.num_envs, lambda first, end: batch.advance(checked, first, end))
        self._steps += 1
        reward = np.where(resting, 0.0, state.reward)
        if self.interface.compress_reward:
            reward = np.arcsinh(reward)
        info = self._step_info(running)
        ended = batch.over & running
        terminated, truncated = ended & (not batch.truncates), ended & batch.truncates
        truncated |= self._out_of_steps & running
        if self._mode == AutoresetMode.SAME_STEP and (over := terminated | truncated).any():
            info, resting = self._with_final(info, over), over
        if resting.any():
            self._begin(np.flatnonzero(resting), {})
        info |= self._mask_info(self._everyone.copy())
        return self._observe(), reward, terminated, truncated, info

    @property
    def _out_of_steps(self) -> Any:
        return self._most_steps is not None and self._steps >= self._most_steps

    def _step_info(self, running: Bools) -> dict[str, Any]:
        state = self.batch.state
        info = self._blank_info(self._everyone)
        info["invalid_action"] = state.invalid & running
        for name, values in self.batch.step_report.items():
            info[name] = (values.T * running).T
        complete = np.flatnonzero((state.cursor == state.size) & running)
        for rows, report in self.batch.settle(complete) if complete.size else ():
            for name, values in report.items():
                info[name][rows] = values
        return info

    def _blank_info(self, chosen: Bools) -> dict[str, Any]:
        """Every key but the mask's, for the chosen environments, before anything is known."""
        info = {}
        for name, values in self._blank.items():
            info[name], info[f"_{name}"] = values.copy(), chosen.copy()
        return info

    def _mask_info(self, chosen: Bools) -> dict[str, Any]:
        return {"action_mask": self.action_masks().view(np.int8), "_action_mask": chosen}

    def _observe(self) -> Observation:
        if self.render_mode == "human":
            self.render()
        return self.interface.observe(self.batch)

    def _checked(self, actions: Any, resting: Bools) -> Ints:
        self._require_started()
        if self._mode == AutoresetMode.DISABLED and resting.any():
            raise ResetNeeded(
                f"the episode of environment {resting.argmax()} has ended; "
                "call reset(options={'reset_mask': ...}) to start another"
            )
        checked: Ints = self.batch.actions.many(actions, self.num_envs)
        if self.interface.invalid_action == "raise":
            refuse_forbidden(self.batch, checked, ~resting)
        return checked

    def _with_final(self, info: dict[str, Any], over: Bools) -> dict[str, Any]:
        """Move what belongs to the ended episodes under `final_obs` and `final_info`."""
        last, final_obs = self.interface.observe(self.batch), np.full(self.num_envs, None, object)
        for row in np.flatnonzero(over).tolist():
            final_obs[row] = row_of(last, row)
        final_info = {name: np.zeros_like(values) for name, values in info.items()}
        for name, blank in self._blank.items():
            final_info[name][over], final_info[f"_{name}"] = info[name][over], over.copy()
            info[name][over] = blank[over]
        final_info["action_mask"] = (self.action_masks() & over[:, None]).view(np.int8)
        final_info["_action_mask"] = over.copy()
        return info | {
            "final_obs": final_obs,
            "_final_obs": over.copy(),
            "final_info": final_info,
            "_final_info": over.copy(),
        }

    def _begin(self, rows: Ints, options: dict[str, Any]) -> None:
        self._steps[rows] = 0
        self._in_parts(len(rows), lambda first, end: self.batch.begin(rows[first:end], options))

    def _in_parts(self, count: int, work: Callable[[int, int], None]) -> None:
        if self._threads == 1 or count < self._threads or not self.batch.thread_safe:
            work(0, count)
            return
        if os.getpid() not in self._pools:
            self._pools = {os.getpid(): ThreadPoolExecutor(self._threads)}
        edges = [count * part // self._threads for part in range(self._threads + 1)]
        list(self._pools[os.getpid()].map(work, edges[:-1], edges[1:]))

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each environment, or for `"human"` the first one's in a window."""
        if self.render_mode is None:
            return None
        self._require_started()
        if self.render_mode == "human":
            self._window.show(self.batch.render(0, self.render_mode))
            return None
        return tuple(self.batch.render(row, self.render_mode) for row in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._window.close()
        if pool := self._pools.pop(os.getpid(), None):
            pool.shutdown()

    def _require_started(self) -> None:
        if not self._started.all():
            raise ResetNeeded(NOT_STARTED)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_pools": {}}
