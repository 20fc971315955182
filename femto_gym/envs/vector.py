"""What the native vector environments share: a `Feed` behind Gymnasium's vector interface."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.envs.draws import Feed
from femto_gym.envs.episodes import Observation
from femto_gym.envs.placement import NOT_STARTED, RENDER_MODES, PlacementEnv, check_options
from femto_gym.errors import InputError, check_count, check_name


class PlacementVectorEnv(VectorEnv[Observation, Any, Any]):
    """Steps all environments at once. `reset(seed=s)` gives environment i the seed s + i.

    Args:
        autoreset_mode: A `gymnasium.vector.AutoresetMode`, or its value.
        threads: How many threads share a step. They change no result.
    """

    def __init__(
        self, feed: Feed, autoreset_mode: AutoresetMode | str, threads: int, render_mode: str | None
    ) -> None:
        check_count("threads", threads)
        if render_mode is not None:
            check_name("render_mode", render_mode, RENDER_MODES)
        if not isinstance(autoreset_mode, AutoresetMode):
            check_name("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode))
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = {**PlacementEnv.metadata, "autoreset_mode": self._mode}
        self._feed, self._episodes = feed, feed.episodes
        self.num_envs, self.render_mode = feed.episodes.count, render_mode
        self._started = np.zeros(self.num_envs, bool)
        self._threads = threads
        self._pool: ThreadPoolExecutor | None = None
        self.single_action_space = spaces.Discrete(feed.episodes.n_stations)
        self.single_observation_space = feed.observation_space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def action_masks(self) -> Bools:
        """(num_envs, stations): which stations may serve each current user."""
        return self._episodes.board.mask.copy()

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Options: `reset_mask` picks the environments, and `instance` is what they all play."""
        options = check_options(options, ("instance", "reset_mask"))
        chosen = np.array(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be a bool array of shape ({self.num_envs},)")
        self._seed(seed, chosen)
        if "instance" in options:
            self._feed.begin_with(np.flatnonzero(chosen), options["instance"])
        else:
            self._begin_next(np.flatnonzero(chosen))
        self._started |= chosen
        return self._feed.observe(), self._mask_info(chosen)

    def _seed(self, seed: Any, chosen: Bools) -> None:
        seeds = np.zeros(self.num_envs, np.uint64)
        given = np.full(self.num_envs, seed is not None)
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
            seeds = np.arange(self.num_envs, dtype=np.uint64) + np.uint64(int(seed) % 2**64)
        fresh = ~given & ~self._started
        seeds[fresh] = self.np_random.integers(2**64, size=fresh.sum(), dtype=np.uint64)
        rows = np.flatnonzero(chosen & (given | fresh))
        self._feed.seed(rows, seeds[rows])

    def step(self, actions: Any) -> tuple[Observation, Floats, Bools, Bools, dict[str, Any]]:
        feed, episodes, board = self._feed, self._episodes, self._episodes.board
        resting = feed.over
        stations = self._checked(actions, resting)
        self._in_parts(self.num_envs, lambda first, end: episodes.advance(stations, first, end))
        reward = np.where(resting, 0.0, board.reward)
        info = {"invalid_action": board.invalid & ~resting, "_invalid_action": ~resting}
        complete = np.flatnonzero(episodes.ended & ~resting)
        for rows, report in feed.settle(complete) if complete.size else ():
            for name, values in report.items():
                info[name] = np.zeros((self.num_envs, *values.shape[1:]), values.dtype)
                info[f"_{name}"] = np.zeros(self.num_envs, bool)
                info[name][rows], info[f"_{name}"][rows] = values, True
        over, never = feed.over & ~resting, np.zeros(self.num_envs, bool)
        if self._mode == AutoresetMode.SAME_STEP and over.any():
            info = self._with_final(info, over)
            resting = over
        if resting.any():
            self._begin_next(np.flatnonzero(resting))
        info |= self._mask_info(~never)
        terminated, truncated = (never, over) if feed.truncates else (over, never)
        return feed.observe(), reward, terminated, truncated, info

    def _mask_info(self, chosen: Bools) -> dict[str, Any]:
        return {"action_mask": self.action_masks().view(np.int8), "_action_mask": chosen}

    def _checked(self, actions: Any, resting: Bools) -> Ints:
        if not self._started.all():
            raise gymnasium.error.ResetNeeded(NOT_STARTED)
        if self._mode == AutoresetMode.DISABLED and resting.any():
            raise gymnasium.error.ResetNeeded(
                f"the episode of environment {resting.argmax()} has ended; "
                "call reset(options={'reset_mask': ...}) to start another"
            )
        given, episodes = np.asarray(actions), self._episodes
        if given.shape != (self.num_envs,) or given.dtype.kind not in "iu":
            raise InputError(
                f"actions must be whole numbers of shape ({self.num_envs},), "
                f"not {given.dtype} of shape {given.shape}"
            )
        stations = given.astype(np.int64)
        outside = stations.view(np.uint64) >= episodes.n_stations  # A negative one wraps around.
        if outside.any():
            raise InputError(
                f"action {given[outside][0]} of environment {outside.argmax()} is outside the "
                f"action space: it must be from 0 to {episodes.n_stations - 1}"
            )
        if episodes.task.invalid_action == "raise":
            forbidden = ~episodes.board.mask[np.arange(self.num_envs), given] & ~resting
            if forbidden.any():
                row = int(forbidden.argmax())
                raise InputError(
                    f"station {given[row]} is forbidden to user {episodes.current_user(row)} "
                    f"in environment {row}"
                )
        return stations

    def _with_final(self, info: dict[str, Any], over: Bools) -> dict[str, Any]:
        """Move what belongs to the ended episodes under `final_obs` and `final_info`."""
        last = self._feed.observe()
        each = iterate(self.observation_space, last) if isinstance(last, dict) else last
        final_obs = np.fromiter(each, object, self.num_envs)
        final_obs[~over] = None
        return _only(info, ~over) | {
            "final_obs": final_obs,
            "_final_obs": over.copy(),
            "final_info": _only(info | self._mask_info(over), over),
            "_final_info": over.copy(),
        }

    def _begin_next(self, rows: Ints) -> None:
        if self._feed.thread_safe:
            self._in_parts(len(rows), lambda first, end: self._feed.begin_next(rows[first:end]))
        else:
            self._feed.begin_next(rows)

    def _in_parts(self, count: int, work: Callable[[int, int], None]) -> None:
        if self._threads == 1 or count < self._threads:
            work(0, count)
            return
        self._pool = self._pool or ThreadPoolExecutor(self._threads)
        edges = [count * part // self._threads for part in range(self._threads + 1)]
        list(self._pool.map(work, edges[:-1], edges[1:]))

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each environment."""
        if self.render_mode is None:
            return None
        if not self._started.all():
            raise gymnasium.error.ResetNeeded(NOT_STARTED)
        return tuple(self._feed.render(row, self.render_mode) for row in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_pool": None}


def _only(info: dict[str, Any], rows: Bools) -> dict[str, Any]:
    """The entries that these environments have, with zeros for the others."""
    kept = {}
    for name, values in info.items():
        if not name.startswith("_") and (present := info[f"_{name}"] & rows).any():
            kept[name], kept[f"_{name}"] = np.zeros_like(values), present
            kept[name][present] = values[present]
    return kept
