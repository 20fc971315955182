"""`femto_gym/MobileAssociation`: snapshots that follow each other, coupled by handovers."""

from femto_gym.envs.mobile.env import MobileAssociationEnv, MobileAssociationVectorEnv

__all__ = ["MobileAssociationEnv", "MobileAssociationVectorEnv"]
