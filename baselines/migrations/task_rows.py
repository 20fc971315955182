"""The stored rows of a named task, as earlier releases wrote them."""

import math

import pandas as pd


def current_task_rows(rows: pd.DataFrame, version: int) -> pd.DataFrame:
    """Today's form of the rows. Format 1 lacks what a method saw, and how long it trained."""
    return rows.assign(saw="?", training_steps=math.nan) if version == 1 else rows
