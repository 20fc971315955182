"""Imitation, PPO, DQN and evolution. Each takes any network in any environment."""
