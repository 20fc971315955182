"""The page of settings, from their declarations."""

from baselines.learning.settings import TrainSettings
from femto_gym.handover import Handover
from femto_gym.radio import Radio
from femto_gym.scenarios import Dynamics
from femto_gym.settings import Setting, Settings, declared
from femto_gym.tasks.keywords import KEYWORDS
from femto_gym.tasks.shared_keywords import Keywords
from femto_gym.traffic import Control, Traffic

# A moving network has the keywords of the paper's task, and `dynamics`.
SECTIONS = {
    "Every environment": (Keywords,),
    "The paper's task": (KEYWORDS["association"],),
    "Moving users": (Dynamics,),
    "Live traffic": (KEYWORDS["traffic"], Traffic),
    "Cell control": (KEYWORDS["control"], Control),
    "Handovers": (KEYWORDS["handover"], Handover),
    "Radio": (Radio,),
    "Training": (TrainSettings,),
}
_HEAD = """# Settings

A keyword goes to `gym.make`, `Task`, `train` or `compare`. The other settings are fields of an
object, as in `traffic=Traffic(load=0.5)`. Most are also options of the commands, as in
`--load 0.5`. Moving users have the keywords of the paper's task too.
"""


def _default(setting: Setting) -> str:
    value, unit = setting.default, setting.declaration.unit
    if isinstance(value, Settings):
        return f"`{type(value).__name__}()`"
    if isinstance(value, str | bool) or value in (None, ()):
        return f"`{value}`"
    numbers = value if isinstance(value, tuple) else [value]
    text = ", ".join(f"{each:,}" if isinstance(each, int) else f"{each:g}" for each in numbers)
    return f"{text.replace('e+0', 'e').replace('-', '−')} {unit}".strip()


def _meaning(setting: Setting) -> str:
    text, unit = setting.declaration.help, setting.declaration.unit
    if unit and setting.default is None:
        text += f" In {unit}."
    others = [name for name in setting.choices if name != setting.default]
    if any(f"`{name}`" not in text for name in others):
        text += f" Choices: {', '.join(f'`{name}`' for name in setting.choices)}."
    return text


def table(kind: type[Settings]) -> str:
    """A row for each setting. An environment's table leaves out what all environments have."""
    shared = declared(Keywords) if kind in KEYWORDS.values() else {}
    is_keyword = issubclass(kind, Keywords | TrainSettings)
    head = "Keyword" if is_keyword else f"Field of `{kind.__name__}`"
    rows = [
        f"| `{name}` | {_default(each)} | {_meaning(each)} |\n"
        for name, each in declared(kind).items()
        if each != shared.get(name)
    ]
    return f"| {head} | Default | Meaning |\n| :-- | :-- | :-- |\n" + "".join(rows)


def page() -> str:
    """The whole page."""
    sections = (f"\n## {title}\n\n" + "\n".join(map(table, own)) for title, own in SECTIONS.items())
    return _HEAD + "".join(sections)
