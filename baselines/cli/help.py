"""`--help` with a command's usual options and two examples, and `--help-all` with everything."""

import textwrap
from collections import defaultdict
from typing import Any, NamedTuple

from typer.core import TyperCommand

from baselines.cli.choices import OWN_OPTIONS, SETTING_PANELS
from baselines.cli.declared import can_be_typed, help_of
from baselines.methods import METHODS
from femto_gym.settings import declared

HELP_ALL = "--help-all"
_GENERAL, _FLAG_WIDTH = "Options", 22
_ENVIRONMENTS = {
    "association": "by default",
    "mobile": "with --mobile",
    "traffic": "with --traffic",
    "control": "with --control",
    "handover": "with --handover",
}


class Guide(NamedTuple):
    """What `--help` shows of a command: its usual options in their order, and its examples."""

    options: str
    examples: dict[str, str]


_SWITCHES = "--mobile --traffic --control --handover"
GUIDES = {
    "train": Guide(
        f"--task {_SWITCHES} --objective --scenario --steps --network --hyperparameters --seed "
        "--seeds --jobs --out --resume --wide",
        {
            "Train on the paper's task, for the least makespan.": "--objective makespan",
            "Train three seeds on a named task, two at a time.": (
                "--task HetNetTraffic-v0 --seeds 3 --jobs 2"
            ),
        },
    ),
    "compare": Guide(
        f"--method --task --suite {_SWITCHES} --objective --scenario --rx-power --quota "
        "--n-instances --split --jobs --out --wide",
        {
            "Score two of the paper's methods and our agent.": (
                "--suite paper-open-80 -m greedy,rounding,agent"
            ),
            "Ask what the standard rule would have done on your drive test.": (
                "--handover --rx-power drive.csv -m recorded,a3"
            ),
        },
    ),
    "benchmark": Guide(
        "--task --method --split --network --time-limit --jobs --out --wide",
        {
            "List the stored scores of a task.": "--task HetNetTraffic-v0",
            "Score your function `method` in mine.py beside them.": (
                "--task HetNetTraffic-v0 -m mine:method"
            ),
        },
    ),
    "solve": Guide(
        "--method --objective --scenario --service-times --rx-power --stations --users --n-users "
        "--quota --time-limit --json --export --save",
        {
            "Prove the least makespan of one drawn network.": (
                "--method optimal --objective makespan"
            ),
            "Assign the points of your survey, and write the schedule.": (
                "--rx-power survey.csv --export schedule.csv"
            ),
        },
    ),
    "inspect": Guide(
        "--rx-power --handover --stations --users --service-times --arrivals --profile --role "
        "--where --out --overwrite --json",
        {
            "See how a cell list was read, and draw its map.": "--stations cells.csv --out map.png",
            "See a drive test's handovers beside those of the standard rule.": (
                "--handover --rx-power drive.csv"
            ),
        },
    ),
    "reproduce": Guide(
        "--runs --radius --threshold-factor --seed --jobs --out --wide",
        {
            "Narrow the intervals with more runs.": "--runs 100 --jobs 2",
            "See which claims hold on a larger disc.": "--radius 30",
        },
    ),
    "render": Guide(
        f"--out --method --task {_SWITCHES} --scenario --n-users --solution --seed --overwrite",
        {
            "Animate how the paper's greedy method places its users.": (
                "--method greedy --out greedy.gif"
            ),
            "Animate the queues of live traffic under our agent.": "--traffic",
        },
    ),
}


class GuidedCommand(TyperCommand):
    """A command whose help follows its `Guide`. The context's `obj` has the words as typed."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        options = {flag: each for each in self.params for flag in each.opts}
        sections: dict[str, list[Any]] = defaultdict(list)
        if HELP_ALL in ctx.obj:
            for each in self.params:
                title = getattr(each, "rich_help_panel", None) or _GENERAL
                sections[title].append(each.get_help_record(ctx))
            if "--traffic" in options:
                _add_other_meanings(sections, options)
            if "--method" in options:
                sections["Methods"] = [
                    (where, _methods_of(x)) for x, where in _ENVIRONMENTS.items()
                ]
        else:
            usual = GUIDES[str(self.name)].options.split()
            sections[_GENERAL] = [options[flag].get_help_record(ctx) for flag in usual]
            sections[_GENERAL].append((HELP_ALL, "Show all options, by environment."))
        first = [_GENERAL, *(title for title, _ in SETTING_PANELS)]
        width = formatter.width - _FLAG_WIDTH - 4
        for title in dict.fromkeys(each for each in (*first, *sections) if each in sections):
            with formatter.section(title):
                rows = [(flag, _with_whole_names(text, width)) for flag, text in sections[title]]
                formatter.write_dl(rows, col_max=_FLAG_WIDTH)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            for purpose, words in GUIDES[str(self.name)].examples.items():
                formatter.write(f"  # {purpose}\n  femto-gym {self.name} {words}\n")


def _with_whole_names(text: str, width: int) -> str:
    """Click would break a name at its hyphen. It leaves the lines after a backspace as they are."""
    return "\n".join(["\b", *textwrap.wrap(text, width, break_on_hyphens=False)])


def _add_other_meanings(sections: dict[str, list[Any]], options: dict[str, Any]) -> None:
    """List an option again under each environment in which its setting has another help."""
    shown = {flag: {each.help} for flag, each in options.items()}
    for title, kind in SETTING_PANELS:
        for name, each in declared(kind).items():
            is_declared = each.flag in options and name not in OWN_OPTIONS and can_be_typed(each)
            if is_declared and (text := help_of(each)) not in shown[each.flag]:
                shown[each.flag].add(text)
                sections[title].append((f"{each.flag} VALUE", text))


def _methods_of(environment: str) -> str:
    return ", ".join(name for name, method in METHODS.items() if method.plays(environment))
