"""Rewrite the manual's tables of settings from their declarations.

`python -m benchmarks.setting_tables`, which `make docs` runs. A table follows a comment that names
its class.
"""

import re
from pathlib import Path

from baselines.learning.settings import TrainSettings
from femto_gym.files.atomic import write_text
from femto_gym.handover import Handover
from femto_gym.radio import Radio
from femto_gym.scenarios import Dynamics
from femto_gym.settings import Setting, Settings, declared
from femto_gym.tasks.keywords import KEYWORDS
from femto_gym.tasks.shared_keywords import Keywords
from femto_gym.traffic import Control, Traffic

DOCS = Path(__file__).parents[1] / "docs"

# A moving network has the keywords of the paper's task, and `dynamics`.
_OF_ENVIRONMENTS = [kind for name, kind in KEYWORDS.items() if name != "mobile"]
_PARTS = [Keywords, Radio, Dynamics, Traffic, Control, Handover, TrainSettings]
CLASSES = {kind.__name__: kind for kind in _PARTS + _OF_ENVIRONMENTS}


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
    shared = declared(Keywords) if kind in _OF_ENVIRONMENTS else {}
    head = "Keyword" if issubclass(kind, Keywords) else "Setting"
    rows = [
        f"| `{name}` | {_default(each)} | {_meaning(each)} |\n"
        for name, each in declared(kind).items()
        if each != shared.get(name)
    ]
    return f"| {head} | Default | Meaning |\n| :-- | :-- | :-- |\n" + "".join(rows)


def rewritten(page: str) -> str:
    """A page with today's table after each comment `<!-- settings: CLASS -->`."""
    pattern = r"(<!-- settings: (\S+) -->\n)(\|.*\n)*"
    return re.sub(pattern, lambda found: found[1] + table(CLASSES[found[2]]), page)


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        if (new := rewritten(old := path.read_text(encoding="utf-8"))) != old:
            write_text(path, new)
