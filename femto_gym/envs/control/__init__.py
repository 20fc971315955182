"""`femto_gym/CellControl-v0`."""

from femto_gym.envs.control.env import CellControlEnv, CellControlVectorEnv

__all__ = ["CellControlEnv", "CellControlVectorEnv"]
