"""`femto_gym/TrafficAssociation-v0`."""

from femto_gym.envs.traffic.env import TrafficAssociationEnv, TrafficAssociationVectorEnv

__all__ = ["TrafficAssociationEnv", "TrafficAssociationVectorEnv"]
