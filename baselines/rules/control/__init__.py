"""Rules for cell control. They read the observation, as an agent does, and nothing else."""
