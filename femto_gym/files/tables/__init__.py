"""Tables as people save them: formats, layouts, numbers and times. Nothing here knows of radio."""

from femto_gym.files.tables.opening import Source, is_path, read_table
from femto_gym.files.tables.table import Column, Table, TableFormat, group_rows
from femto_gym.files.tables.where import Where, keep_rows

__all__ = [
    "Column",
    "Source",
    "Table",
    "TableFormat",
    "Where",
    "group_rows",
    "is_path",
    "keep_rows",
    "read_table",
]
