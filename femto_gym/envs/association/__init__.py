"""`femto_gym/Association`: the users of one snapshot."""

from femto_gym.envs.association.env import AssociationEnv, AssociationVectorEnv

__all__ = ["AssociationEnv", "AssociationVectorEnv"]
