"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import numpy as np
from gymnasium import Wrapper
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

from femto_gym.arrays import Bools
from femto_gym.envs.association import AssociationVectorEnv
from femto_gym.envs.mobile import MobileAssociationVectorEnv


class SB3VecEnv(VecEnv):
    """`num_envs` environments with action masks, for SB3. Takes the keywords of `gym.make_vec`.

    With `dynamics`, they are those of `femto_gym/MobileAssociation-v0`.

    The `info` of an episode's last step has its results, and `episode` for SB3's own logging.
    """

    def __init__(self, num_envs: int, **keywords: Any) -> None:
        kind = MobileAssociationVectorEnv if "dynamics" in keywords else AssociationVectorEnv
        self.native = kind(num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **keywords)
        self._actions = np.zeros(num_envs, np.int64)
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, np.int64)
        spaces = self.native.single_observation_space, self.native.single_action_space
        super().__init__(num_envs, *spaces)

    def action_masks(self) -> Bools:
        """(num_envs, stations): which stations may serve each current user."""
        return self.native.action_masks()

    def reset(self) -> Any:
        observation, _ = self.native.reset(seed=self._seeds)
        for row, options in enumerate(self._options):
            if options:
                only = np.arange(self.num_envs) == row
                observation, _ = self.native.reset(options={**options, "reset_mask": only})
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return observation

    def step_async(self, actions: Any) -> None:
        self._actions = np.reshape(actions, -1)

    def step_wait(self) -> Any:
        observation, reward, terminated, truncated, info = self.native.step(self._actions)
        ended = terminated | truncated
        self._returns += reward
        self._lengths += 1
        infos: list[dict[str, Any]] = [
            {"invalid_action": invalid} for invalid in info.get("invalid_action", ended).tolist()
        ]
        for row in np.flatnonzero(ended):
            last = info["final_info"]
            infos[row] = {name: last[name][row] for name in last if not name.startswith("_")}
            infos[row] |= {
                "terminal_observation": info["final_obs"][row],
                "TimeLimit.truncated": bool(truncated[row]),
                "episode": {"r": float(self._returns[row]), "l": int(self._lengths[row])},
            }
        self._returns[ended], self._lengths[ended] = 0, 0
        return observation, reward.astype(np.float32), ended, infos

    def close(self) -> None:
        self.native.close()

    def get_images(self) -> Any:
        return self.native.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.native, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the batch has no separate environments")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> Any:
        if method_name != "action_masks":
            raise AttributeError(
                f"cannot call {method_name!r}: only action_masks is per environment"
            )
        masks = self.action_masks()
        return masks if indices is None else masks[list(self._get_indices(indices))]

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
