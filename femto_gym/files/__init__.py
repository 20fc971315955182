"""Reading and writing users' files. `femto_gym.scenarios` turns them into scenarios."""

from femto_gym.files.export import export_schedule
from femto_gym.files.stored import load_instance, save_instance
from femto_gym.files.tables import TableFormat

__all__ = ["TableFormat", "export_schedule", "load_instance", "save_instance"]
