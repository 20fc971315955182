"""Training for live traffic: PPO on copies of each trace, from reward alone."""
