"""Our environments and networks in the forms that Stable-Baselines3 takes."""
