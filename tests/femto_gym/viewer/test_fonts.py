"""A label never becomes boxes."""

import warnings

import numpy as np
import pytest

import baselines
from femto_gym.viewer import fonts
from femto_gym.viewer.canvas import Canvas


@pytest.fixture
def installed(monkeypatch):
    """Set the system's fonts to some of those that matplotlib ships."""

    def install(*names):
        paths = [str(fonts._FOLDER / name) for name in names]
        monkeypatch.setattr("matplotlib.font_manager.findSystemFonts", lambda: paths)

    for cached in (caches := (fonts.font_for, fonts.legible)):
        cached.cache_clear()
    yield install
    for cached in caches:
        cached.cache_clear()


@pytest.mark.figures
def test_figures_take_an_installed_font_that_has_the_label(installed, tmp_path, saved_figures):
    installed("missing.ttf", "cmr10.ttf", "STIXGeneral.ttf")
    label = "の rule"  # Of matplotlib's fonts, only STIX has this letter.
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        baselines.compare({label: "selfish"}, n_users=4, n_instances=2, out=tmp_path)
    (text,) = saved_figures["gaps"].axes[0].get_yticklabels()
    assert text.get_text() == label and "STIX" in text.get_fontproperties().get_file()


def test_without_such_a_font_the_letters_get_their_numbers(installed, caplog):
    installed()
    assert fonts.legible("方法 β") == "‹65B9›‹6CD5› β" and "Noto Sans CJK" in caplog.text
    assert not np.array_equal(Canvas("甲").pixels(), Canvas("乙").pixels())
