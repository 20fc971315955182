"""The problem: instances, schedules, objectives and lower bounds."""
