"""What all solvers share: how one is called, its clock, its random numbers, and HiGHS."""
