"""What the commands print fits the terminal, and no work is silent."""

import re
import shlex
import shutil
import threading

import pytest
import typer
from oracles import ROOT
from rich.console import Console

import baselines
from baselines.cli import app, terminal
from baselines.cli.help import GUIDES
from baselines.evaluation.reports.tables import Grid

README = (ROOT / "README.md").read_text(encoding="utf-8")
COMMANDS = typer.main.get_command(app).commands
SHORTER = {
    "compare": "--n-instances 5",
    "train": "--steps 256 --n-envs 4 --validation 2 --n-instances 2",
}


@pytest.fixture(autouse=True)
def eighty_columns(wide_terminal, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def widest(*texts):
    return max(len(line) for text in texts for line in text.splitlines())


def lines_under_the_table(output):
    lines = output.strip().splitlines()
    return lines[max(n for n, line in enumerate(lines) if re.search(r"\d to -?\d", line)) + 1 :]


@pytest.mark.parametrize("line", re.findall(r"^femto-gym (.*?) *(?:#.*)?$", README, re.M))
def test_the_readmes_commands_fit_80_columns(cli, tmp_path, line):
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")
    name = line.split()[0]
    status, output, errors = cli(*shlex.split(f"{line} {SHORTER.get(name, '')}"))
    assert status == 0 and widest(output, errors) <= 80
    assert name == "inspect" or len(lines_under_the_table(output)) <= 2


def test_a_table_begins_with_the_score_and_wide_has_the_rest(cli):
    words = shlex.split("compare --traffic --n-arrivals 50 --n-instances 3 -m marginal,linear")
    narrow, wide = cli(*words)[1], cli(*words, "--wide")[1]
    assert re.search(r"^marginal +-?[\d.]+ +-?[\d.]+ to -?[\d.]+ ", narrow, re.M)
    assert widest(narrow) <= 80 < widest(wide)
    for words in ("final queue", "Paired against marginal", "With one seed"):
        assert words in wide and words not in narrow


def test_a_table_that_is_too_wide_goes_on_below_and_loses_no_number(capsys):
    numbers = [f"{1000 + column}.00 ± 100.00" for column in range(9)]
    terminal.show(Grid("Wide", ["method", *"abcdefghi"], [["sequential-fixing", *numbers]]))
    output = capsys.readouterr().out
    assert widest(output) <= 80 and all(each in output for each in numbers)
    assert output.count("sequential-fixing") == 3


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_short_and_help_all_has_every_option(cli, name):
    short, everything = cli(name, "--help")[1], cli(name, "--help-all")[1]
    assert len(short.splitlines()) <= 60 and widest(short, everything) <= 80
    assert short.count(f"\n  femto-gym {name} ") == 2
    for option in COMMANDS[name].params:
        assert option.opts[0] in everything
        assert option.help.endswith(".") and (option.help[0].isupper() or option.help[0] == "`")


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_of_the_help_are_accepted(name):
    for words in GUIDES[name].examples.values():
        assert COMMANDS[name].make_context(name, shlex.split(words)).params


def test_help_all_lists_an_option_under_its_environment(cli):
    sections = re.split(r"\n\n(?=\S)", cli("compare", "--help-all")[1])
    (handovers,) = (each for each in sections if each.startswith("Handovers"))
    assert "--t310" in handovers and "unserved demand" in handovers and "--load" not in handovers


@pytest.mark.parametrize("in_terminal", [False, True])
def test_python_shows_progress_only_in_a_terminal(monkeypatch, capsys, in_terminal):
    monkeypatch.setattr(Console, "is_terminal", in_terminal)
    monkeypatch.setenv("TERM", "xterm")
    baselines.compare(["selfish"], n_users=4, n_instances=2)
    output, errors = capsys.readouterr()
    assert output == "" and ("comparing" in errors) == in_terminal


@pytest.mark.parametrize("has_begun", [False, True])
def test_no_part_of_the_work_is_silent(monkeypatch, has_begun):
    lines, reminded = [], threading.Event()

    def say(text):
        lines.append(text)
        if text.endswith(" s)") and ("validation" in text) == has_begun:
            reminded.set()

    for name, value in (("say", say), ("_PAUSE", 0.01), ("_LONGEST_SILENCE", 0.0)):
        monkeypatch.setattr(terminal, name, value)
    with terminal.never_silent(), terminal.progress_bar("") as update:
        if has_begun:
            update("preparing validation", 0, 10)
        assert reminded.wait(60)
    assert not has_begun or "[          ]   0% preparing validation" in lines
