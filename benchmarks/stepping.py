"""How fast the environments step, with random actions and resets included."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np

import femto_gym
from baselines.tasks import ENVIRONMENTS
from benchmarks.timing import in_turns, ratio, report, seconds
from femto_gym.objectives import Utility
from femto_gym.scenarios import PaperScenario

STATIC, MOBILE = "femto_gym/Association-v0", "femto_gym/MobileAssociation-v0"
LEARNABLE = "femto_gym/Association-v1"
SINGLE_STEPS, BATCH, BATCH_STEPS = 4000, 1024, 81  # The 81st step of an episode is its reset.


def single(name: str, steps: int = SINGLE_STEPS, **keywords: Any) -> Callable[[], None]:
    env = gym.make(name, **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def batch(name: str, **keywords: Any) -> Callable[[], None]:
    envs = gym.make_vec(name, BATCH, **keywords)
    envs.reset(seed=0)
    actions = np.random.default_rng(0).integers(
        envs.single_action_space.n, size=(BATCH_STEPS, BATCH)
    )

    def run() -> None:
        for action in actions:
            envs.step(action)

    return run


def steps() -> None:
    cartpole, per_batch = single("CartPole-v1"), BATCH * (BATCH_STEPS - 1)
    for objective in ("latency", "makespan"):
        speed = ratio(cartpole, single(STATIC, objective=objective))
        report(f"`gym.make`, {objective}, over CartPole", f"{speed:.2f} ×")
    for objective in ("latency", "makespan"):
        times = in_turns(cartpole, batch(STATIC, objective=objective))
        speed = np.median(times[:, 0] / times[:, 1]) * per_batch / SINGLE_STEPS
        figure = f"{speed:.1f} × ({per_batch / np.median(times[:, 1]):,.0f} steps/s)"
        report(f"`make_vec`, {objective}, over single CartPole", figure)
    speed = ratio(batch("CartPole-v1"), batch(STATIC, observation="local")) * (1 - 1 / BATCH_STEPS)
    report("`make_vec`, `local`, over CartPole's native vector", f"{speed:.2f} ×")
    speed = ratio(batch(STATIC, observation="local"), batch(STATIC, observation="full"))
    report("`make_vec`, `full`, over `local`", f"{speed:.2f} ×")
    report("`gym.make`, `-v1`, over CartPole", f"{ratio(cartpole, single(LEARNABLE)):.2f} ×")
    local = partial(single, STATIC, observation="local")
    report("A `local` step at 800 users, over 80", f"{ratio(local(n_users=800), local()):.2f} ×")


def own_utility() -> None:
    """A user's NumPy utility, with quotas, user data and admission."""

    def revenue(rate: Any, user: Any) -> Any:
        return user["price"] * np.minimum(rate, user["demand_bps"])

    data = {"demand_bps": [1e6, 2e6, 5e6], "price": [1, 2]}
    scenario = PaperScenario(quota=[np.inf, *[10] * 5], user_data=data)
    cartpole, per_batch = single("CartPole-v1"), BATCH * (BATCH_STEPS - 1)
    for observation in ("lookahead", "local"):
        keywords = {"objective": Utility(revenue, admission=True), "observation": observation}
        times = in_turns(cartpole, batch(STATIC, scenario=scenario, **keywords), rounds=3)
        speed = np.median(times[:, 0] / times[:, 1]) * per_batch / SINGLE_STEPS
        figure = f"{speed:.1f} × ({per_batch / np.median(times[:, 1]):,.0f} steps/s)"
        report(f"`make_vec`, an own utility, `{observation}`, over single CartPole", figure)


def large_episode() -> None:
    episodes = (
        single(LEARNABLE, n, n_users=n, n_stations=m) for m, n in ((600, 10_000), (60, 1000))
    )
    times = in_turns(*episodes, rounds=3)
    figure = f"{np.median(times[:, 0] / times[:, 1]):.0f} × ({np.median(times[:, 0]):.1f} s)"
    report("A `-v1` episode at 600 stations and 10,000 users, over 60 and 1,000", figure)


def frames() -> None:
    """A frame after each of 40 steps, from the middle of an episode."""
    for name in [f"{entry.id}-v0" for entry in ENVIRONMENTS.values()]:
        env = gym.make(name, render_mode="rgb_array")
        env.reset(seed=0)
        env.action_space.seed(0)
        cartpole, costs = single("CartPole-v1", 1000), []
        for step in range(75):
            if any(env.step(env.action_space.sample())[2:4]):
                env.reset()
            costs += [1000 * seconds(env.render) / seconds(cartpole)] if step >= 35 else []
        what = f"An `rgb_array` frame of `{name.removeprefix('femto_gym/')}`, in CartPole steps"
        report(what, f"{np.median(costs):,.0f}")


def start() -> None:
    def python(code: str) -> Callable[[], object]:
        return partial(subprocess.run, [sys.executable, "-c", code], check=True)

    ours = f"import gymnasium, femto_gym; e = gymnasium.make({STATIC!r}); e.reset(); e.step(0)"
    slowdown = ratio(python(ours), python("import gymnasium, numba"), rounds=7)
    report("Import, make and first step, over importing gymnasium and numba", f"{slowdown:.2f} ×")


def cold_start() -> None:
    def first_step() -> None:
        with tempfile.TemporaryDirectory() as empty:
            code = (
                f"import gymnasium, femto_gym; e = gymnasium.make({STATIC!r}); e.reset(); e.step(0)"
            )
            environment = os.environ | {"NUMBA_CACHE_DIR": empty}
            subprocess.run(
                [sys.executable, "-c", code], env=environment, check=True, capture_output=True
            )

    imports = partial(subprocess.run, [sys.executable, "-c", "import gymnasium, numba"], check=True)
    times = in_turns(first_step, imports, rounds=7)
    figure = f"{np.median(times[:, 0] / times[:, 1]):.0f} × ({np.median(times[:, 0]):.1f} s)"
    report("The same with an empty cache", figure)


def training() -> None:
    """The share of the training loop alone; start-up and the final comparison would lower it."""
    from pathlib import Path

    from baselines.learning.presets import PRESETS
    from baselines.learning.runs.trainer import Trainer
    from baselines.learning.settings import TrainSettings
    from baselines.playing.episodes import BatchEpisodes
    from baselines.tasks import environment_for

    inside = 0.0

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*given: Any) -> Any:
            nonlocal inside
            results = []
            inside += seconds(lambda: results.append(method(*given)))
            return results[0]

        return call

    for name in ("begin_keys", "step", "observe"):
        setattr(BatchEpisodes, name, timed(getattr(BatchEpisodes, name)))
    for objective in ("latency", "makespan"):
        with tempfile.TemporaryDirectory() as folder:
            entry = environment_for(femto_gym.Task("association", objective=objective))
            preset = PRESETS["association"](TrainSettings(validation=1), entry)
            trainer, inside = Trainer(preset, Path(folder)), 0.0
            total = seconds(trainer.run)
        report(f"Share of training in the environment, {objective}", f"{inside / total:.0%}")


def mobile() -> None:
    """Frames against mobile-env's. The models differ, so this compares no equal work.

    There, one step moves all users, a user may hold several links, and nothing interferes.
    """
    if find_spec("mobile_env") is None:
        report("Frames per second over mobile-env", "skipped: pip install mobile-env")
        return
    import mobile_env  # noqa: F401

    # Nobody is idle, so a frame is 30 steps, as mobile-env's has 30 users.
    dynamics = femto_gym.scenarios.Dynamics(n_frames=100, idle_probability=0)
    size: dict[str, Any] = {"n_stations": 13, "n_users": 30, "dynamics": dynamics}
    envs = gym.make_vec(MOBILE, 64, **size)
    envs.reset(seed=0)
    actions = np.random.default_rng(0).integers(13, size=(3001, 64))
    theirs = single("mobile-large-central-v0", steps=100)
    times = in_turns(
        theirs, single(MOBILE, 3000, **size), lambda: [envs.step(a) for a in actions], rounds=5
    )
    for name, column, count in (("`gym.make`", 1, 1), ("`make_vec`, 64 environments", 2, 64)):
        speed, own = (
            count * np.median(times[:, 0] / times[:, column]),
            100 * count / np.median(times[:, column]),
        )
        report(f"Frames per second over mobile-env, {name}", f"{speed:.0f} × ({own:,.0f}/s)")
