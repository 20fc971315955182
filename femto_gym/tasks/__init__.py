"""A `Task` is an environment with all its settings, and with its own problems."""

from femto_gym.tasks.named import TASKS, find_task, register_task
from femto_gym.tasks.task import Task

__all__ = ["TASKS", "Task", "find_task", "register_task"]
