"""The native vector environments as Stable-Baselines3's `VecEnv`."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

from baselines.tasks.short_way import environment_named_by, open_id
from femto_gym.arrays import Bools
from femto_gym.tasks.named import TASKS, find_task, task_for

_OF_VECTORS = ("threads", "max_episode_steps")


class SB3VecEnv(VecEnv):
    """`num_envs` environments with action masks, for SB3. Takes the keywords of `gym.make_vec`.

    Each `info` is that of a single environment. An episode's last has `episode`, for SB3's logging.

    Args:
        env_id: By default `femto_gym/Association-v0`, or the `-v0` that a keyword such as
            `dynamics` belongs to. A `task` may take its place.
    """

    def __init__(self, num_envs: int, env_id: str | None = None, **keywords: Any) -> None:
        defaults: dict[str, Any]
        name = str(env_id).removeprefix("femto_gym/")
        if name in TASKS or "task" in keywords:
            keywords.setdefault("task", name)
            environment, defaults = find_task(keywords["task"]).environment, {}
        elif env_id is None:  # Here `dynamics=None` means the default dynamics.
            environment, defaults = environment_named_by(keywords) or "association", {}
        else:
            environment, defaults = open_id(env_id)
        vector = {name: keywords.pop(name) for name in _OF_VECTORS if name in keywords}
        task = task_for(environment, keywords.pop("task", None), defaults | keywords)
        self.native = task.make_vec(num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **vector)
        self._actions = np.zeros(num_envs, np.int64)
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, np.int64)
        spaces = self.native.single_observation_space, self.native.single_action_space
        super().__init__(num_envs, *spaces)

    def action_masks(self) -> Bools:
        """(num_envs, actions): which are permitted now."""
        masks: Bools = self.native.action_masks()
        return masks

    def reset(self) -> Any:
        alike: dict[int, list[int]] = {}  # the rows by their options
        for row, options in enumerate(self._options):
            alike.setdefault(id(options) if options else 0, []).append(row)
        for rows in alike.values():
            only = {**self._options[rows[0]], "reset_mask": np.isin(range(self.num_envs), rows)}
            observation, info = self.native.reset(seed=self._seeds, options=only)
            for row, own in zip(rows, _by_row(info, rows), strict=True):
                self.reset_infos[row] = own
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return observation

    def step_async(self, actions: Any) -> None:
        self._actions = np.reshape(actions, self.native.action_space.shape)

    def step_wait(self) -> Any:
        observation, reward, terminated, truncated, info = self.native.step(self._actions)
        ended = terminated | truncated
        self._returns += reward
        self._lengths += 1
        final_obs, final_info = info.pop("final_obs", ()), info.pop("final_info", {})
        infos, rows = _by_row(info, slice(None)), np.flatnonzero(ended).tolist()
        for row, last in zip(rows, _by_row(final_info, rows) if rows else (), strict=True):
            self.reset_infos[row] = infos[row]
            infos[row] = last | {
                "terminal_observation": final_obs[row],
                "TimeLimit.truncated": bool(truncated[row] and not terminated[row]),
                "episode": {"r": float(self._returns[row]), "l": int(self._lengths[row])},
            }
        self._returns[ended], self._lengths[ended] = 0, 0
        return observation, reward.astype(np.float32), ended, infos

    def close(self) -> None:
        self.native.close()

    def get_images(self) -> Any:
        return self.native.render()

    def render(self, mode: str | None = None) -> Any:
        """For `ansi` the environments' texts, one under the other."""
        if self.render_mode == "ansi" and mode in (None, "ansi"):
            return "\n".join(self.native.render())
        return self.native.render() if self.render_mode == "human" else super().render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        rows = list(self._get_indices(indices))
        if attr_name in ("action_masks", "render"):
            return [lambda row=row: self.native.call(attr_name)[row] for row in rows]
        each = self.native.call(attr_name)
        return [each[row] for row in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the batch has no separate environments")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> Any:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(
                f"cannot call {method_name!r}: only action_masks and render are per environment"
            )
        each = self.action_masks() if method_name == "action_masks" else self.native.call("render")
        return each if indices is None else [each[row] for row in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _by_row(info: dict[str, Any], rows: list[int] | slice) -> list[dict[str, Any]]:
    """A vector environment's `info`, as a dictionary for each of the rows."""
    columns = {name: values[rows] for name, values in info.items() if not name.startswith("_")}
    # Most figures are 0 until an episode ends, and copying them all at once is far quicker.
    zeros = {name: x[0].item() for name, x in columns.items() if x.ndim == 1 and not x.any()}
    infos = [zeros.copy() for _ in columns["action_mask"]]
    for name, values in columns.items():
        if name not in zeros:
            for own, value in zip(
                infos, values.tolist() if values.ndim == 1 else values, strict=True
            ):
                own[name] = value
    return infos
