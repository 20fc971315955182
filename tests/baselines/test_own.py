import pytest

from baselines.solving.own import absolute_path, load_own
from femto_gym.errors import InputError


@pytest.mark.parametrize("path", ["lab.parts:answer", "lab/parts.py:answer"])
def test_an_absolute_name_holds_from_another_folder(path, tmp_path, monkeypatch):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "__init__.py").touch()
    (tmp_path / "lab" / "parts.py").write_text("answer = 42\n")
    monkeypatch.chdir(tmp_path)
    absolute = absolute_path(path)
    monkeypatch.chdir(tmp_path.parent)
    assert load_own(absolute) == 42
    assert absolute_path(absolute) == absolute


def test_an_installed_module_keeps_its_name():
    assert absolute_path("math:pi") == "math:pi"
    assert load_own("math:pi") == pytest.approx(3.14159265)


def test_files_of_one_name_are_not_mixed_up(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "twin.py").write_text(f"origin = {folder!r}\n")
    assert [load_own(f"{tmp_path / folder}/twin.py:origin") for folder in "aba"] == list("aba")


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("absent.py:x", "no such file"),
        ("absent:x", "ModuleNotFoundError"),
        ("math:absent", "AttributeError"),
        ("broken.py:x", "ZeroDivisionError"),
        ("json.py:x", "another module is called json"),
        ("math:", "module:name"),
    ],
)
def test_what_cannot_be_loaded_is_named_with_the_cause(path, cause, tmp_path, monkeypatch):
    (tmp_path / "broken.py").write_text("x = 1 / 0\n")
    (tmp_path / "json.py").write_text("x = 1\n")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=f"cannot load {path}: .*{cause}"):
        load_own(path)
