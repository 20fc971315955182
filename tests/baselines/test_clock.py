import json
import signal
import threading
import time

import numpy as np
import pytest
from oracles import draws

import baselines
from baselines.cli import terminal
from baselines.exact import milp
from baselines.paper import relaxation
from baselines.solving import highs
from baselines.solving.clock import Clock
from femto_gym import Instance
from femto_gym.files import save_instance

RNG = np.random.default_rng(0)
HARD = Instance(RNG.uniform(10, 100, 60) + RNG.uniform(0, 2, (12, 60)))


@pytest.fixture(autouse=True)
def usual_ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def press_at_first(monkeypatch, owner, name):
    real, pressed = getattr(owner, name), []

    def pressing(*arguments):
        if not pressed and Clock.running is not None:
            pressed.append(signal.raise_signal(signal.SIGINT))
        return real(*arguments)

    monkeypatch.setattr(owner, name, pressing)


@pytest.mark.parametrize(
    ("instance", "method", "objective"),
    [
        (HARD, "optimal", "makespan"),
        (HARD, "search", "makespan"),
        (HARD, "search", lambda instance, assignment: np.bincount(assignment).max()),
        (draws(1, n_users=400)[0], "optimal", "latency"),
    ],
)
def test_ctrl_c_raises_with_the_best_answer_so_far(instance, method, objective, monkeypatch):
    press_at_first(monkeypatch, Clock, "up")
    with pytest.raises(KeyboardInterrupt) as stopped:
        baselines.solve(
            instance, method, objective, **({"effort": 1e9} if method == "search" else {})
        )
    solution = stopped.value.solution
    assert (
        solution.lower_bound
        < solution.value
        <= baselines.solve(instance, "selfish", objective).value
    )


def test_the_command_shows_progress_and_prints_its_answer_after_ctrl_c_in_the_milp(
    cli, tmp_path, monkeypatch
):
    save_instance(HARD, tmp_path / "hard.npz")
    monkeypatch.setattr("baselines.exact.branching._MOST_LINKS", 0)
    monkeypatch.setattr(terminal, "_LONGEST_SILENCE", 0.0)
    press_at_first(monkeypatch, highs, "wait")
    run, beaten = milp._run, threading.Event()
    monkeypatch.setattr(terminal, "say", lambda text: "bound" in text and beaten.set())
    monkeypatch.setattr(milp, "_run", lambda *arguments: beaten.wait(60) and run(*arguments))
    arguments = ("--service-times", "hard.npz", "--objective", "makespan", "--method", "optimal")
    status, out, err = cli("solve", *arguments, "--json", "--save", "best.npz")
    assert (status, json.loads(out)["proven_optimal"], beaten.is_set()) == (130, False, True), err
    assert baselines.load_solution(tmp_path / "best.npz").value == json.loads(out)["makespan"]


def test_ctrl_c_ends_a_large_linear_programme(monkeypatch):
    ended, solve = [], relaxation.Relaxation.solve

    def after_the_press(self):
        while not highs._abandoned.get().is_set():
            time.sleep(0.001)
        try:
            return solve(self)
        finally:
            ended.append(self._highs.getModelStatus().name)

    monkeypatch.setattr(relaxation, "_MOST_QUICK_LINKS", 0)
    monkeypatch.setattr(relaxation.Relaxation, "solve", after_the_press)
    monkeypatch.setattr(highs, "wait", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        baselines.solve(HARD, "sequential-fixing")
    assert ended == ["kInterrupt"]
