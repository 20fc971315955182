"""The page of features, from their classes' docstrings and their fields' `#:` comments."""

import inspect
import re

from femto_gym.envs.control import features as control
from femto_gym.envs.handover.features import CellFeatures, ChoiceFeatures, UserFeatures
from femto_gym.envs.mobile.features import Mobile
from femto_gym.envs.placement.local import Local
from femto_gym.envs.placement.lookahead import Lookahead
from femto_gym.envs.placement.own_model import Gains, Places
from femto_gym.envs.placement.rivals import Rivals
from femto_gym.envs.traffic import features as traffic

SECTIONS = {
    "Placing users": (Local, Lookahead),
    "Quotas, user data and utilities": (Places, Rivals, Gains),
    "Moving users": (Mobile,),
    "Live traffic": (traffic.Features, traffic.PowerFeatures),
    "Cell control": (control.Features,),
    "Handovers": (UserFeatures, ChoiceFeatures, CellFeatures),
}
_FIELD = re.compile(r"((?:    #: .*\n)*)    (\w+): \w+(?:  #: (.*))?\n")
_HEAD = """# Features

The observations `local` and `lookahead` are flat arrays of float32. They hold one block of features
for each station, user or cell. `env.feature_names` lists a block's features in the order of these
tables. In them, "a over b" means a divided by b.
"""


def table(kind: type) -> str:
    """A row for each field of a class."""
    rows = (
        f"| `{field}` | {beside or ' '.join(above.replace('#:', '').split())} |\n"
        for above, field, beside in _FIELD.findall(inspect.getsource(kind))
    )
    return "| Feature | Meaning |\n| :-- | :-- |\n" + "".join(rows)


def page() -> str:
    """The whole page."""
    text = _HEAD
    for title, kinds in SECTIONS.items():
        text += f"\n## {title}\n"
        text += "".join(f"\n{inspect.getdoc(kind)}\n\n{table(kind)}" for kind in kinds)
    return text
