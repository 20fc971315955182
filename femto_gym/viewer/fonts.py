"""Fonts for users' labels. Ours, DejaVu Sans, lacks Chinese and some other scripts."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import matplotlib

from femto_gym.files.notes import log

_FOLDER = Path(matplotlib.get_data_path(), "fonts", "ttf")
USUAL, BOLD = str(_FOLDER / "DejaVuSans.ttf"), str(_FOLDER / "DejaVuSans-Bold.ttf")


def _has(font_file: str, text: str) -> bool:
    from matplotlib.ft2font import FT2Font

    with suppress(OSError, RuntimeError):  # A file that is no scalable font.
        font = FT2Font(font_file)
        return font.scalable and all(font.get_char_index(ord(char)) for char in text)
    return False


@cache
def font_for(text: str) -> str | None:
    """The file of a font that has all of a text: ours, else an installed one, else None."""
    if text.isascii() or _has(USUAL, text := "".join(text.splitlines())):
        return USUAL
    from matplotlib.font_manager import findSystemFonts

    return next((path for path in sorted(findSystemFonts()) if _has(path, text)), None)


@cache
def legible(text: str) -> str:
    """The text, or its characters' numbers if no font has them. Boxes would all look alike."""
    if font_for(text) is not None:
        return text
    log.warning(f"no installed font has the label {text!r}; install one, such as Noto Sans CJK")
    return "".join(char if _has(USUAL, char) else f"‹{ord(char):X}›" for char in text)
