"""The trained methods of the named tasks. Each is kept under runs/reference/, and trained once."""

import json
import shlex
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from baselines import SB3VecEnv
from baselines.environments.named import choose_task
from baselines.learned.agent import SHIPPED

RUNS = Path("runs/reference")
STOCK_STEPS, STOCK_ENVS = 200_000, 8


def made_by(name: str) -> dict[str, Any]:
    """The record of a shipped agent's training."""
    return json.loads((SHIPPED / name / "agent.json").read_text(encoding="utf-8"))["made_by"]


@cache
def three_seeds(name: str) -> list[Path]:
    """The shipped weights, which are seed 0, and their command's results for seeds 1 and 2."""
    words = shlex.split(made_by(name)["command"])[1:]
    for option in {"--seed", "--out"} & set(words):
        del words[words.index(option) : words.index(option) + 2]
    folders = [RUNS / f"{name}-{seed}" for seed in (1, 2)]
    for seed, folder in enumerate(folders, start=1):
        new = [*words, "--seed", str(seed), "--out", str(folder)]
        arguments = ["train", "--resume", str(folder)] if folder.exists() else new
        subprocess.run([sys.executable, "-m", "baselines", *arguments], check=True)
    return [SHIPPED / name, *folders]


def stock_ppo(task: str) -> PPO:
    """SB3's PPO with its default settings, under `VecNormalize`, and with no mask.

    Where users are placed it gets `max_slowdown=10`, as in `-v1`: a hopeless link then falls back
    to the best one. Without that, one such link decides an episode. In live traffic it gets the
    shaped reward, as our agent does.
    """
    torch.set_num_threads(1)
    chosen, folder = choose_task(task), RUNS / f"stock-{task}"
    keywords = {"max_slowdown": 10.0} if chosen.environment.plannable else {}
    keywords |= {"shaping": True} if chosen.environment.name == "traffic" else {}
    envs = SB3VecEnv(STOCK_ENVS, f"femto_gym/{task}", **keywords)
    if (folder / "model.zip").exists():  # which this function wrote
        return PPO.load(folder / "model.zip", VecNormalize.load(str(folder / "scales.pkl"), envs))
    matrix = chosen.keywords.get("observation") == "full"
    scaled = VecNormalize(envs, norm_obs_keys=["service_time"] if matrix else None)
    model = PPO("MultiInputPolicy" if matrix else "MlpPolicy", scaled, seed=0).learn(STOCK_STEPS)
    folder.mkdir(parents=True, exist_ok=True)
    scaled.save(str(folder / "scales.pkl"))
    model.save(folder / "model.zip")
    return model
