"""The trained methods of the named tasks. Each is kept under runs/reference/, and trained once."""

import json
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

import baselines
from baselines.learning.agents.agent import SHIPPED
from baselines.learning.presets import PRESETS
from baselines.tasks import environment_for
from femto_gym import TASKS

RUNS = Path("runs/reference")
SEEDS = range(3)

# MaskablePPO's settings, by environment. They were chosen on problems that no task tests on.
_COLUMNS = ("n_envs", "n_steps", "batch_size", "n_epochs", "learning_rate", "gamma", "gae_lambda")
SETTINGS = {
    "association": (32, 80, 256, 4, 1e-3, 1.0, 0.8),
    "mobile": (64, 64, 512, 4, 1e-3, 0.99, 0.8),
    "matrix": (32, 64, 128, 1, 1e-3, 0.99, 0.9),  # where users are placed from the observation full
    "traffic": (256, 32, 1024, 3, 2e-3, 0.98, 0.8),
    "traffic, MLP": (128, 64, 1024, 3, 1e-3, 0.98, 0.8),
    "control": (64, 48, 512, 4, 1e-3, 0.85, 0.5),
    "handover": (32, 30, 120, 3, 2e-3, 0.95, 0.85),
    "handover, MLP": (32, 30, 240, 2, 2e-3, 0.95, 0.85),
}


def made_by(name: str) -> dict[str, Any]:
    """The record of a shipped agent's training."""
    return json.loads((SHIPPED / name / "agent.json").read_text(encoding="utf-8"))["made_by"]


def long_training(name: str, seed: int) -> Path:
    """The shipped weights, which are seed 0, or their command's result for another seed."""
    if seed == 0:
        return SHIPPED / name
    words, folder = shlex.split(made_by(name)["command"])[1:], RUNS / f"{name}-{seed}"
    for option in {"--seed", "--out"} & set(words):
        del words[words.index(option) : words.index(option) + 2]
    new = [*words, "--seed", str(seed), "--out", str(folder)]
    arguments = ["train", "--resume", str(folder)] if folder.exists() else new
    subprocess.run([sys.executable, "-m", "baselines", *arguments], check=True)
    return folder


def default_training(task: str, seed: int, **settings: Any) -> Path:
    """What `femto-gym train --task` gives."""
    folder = RUNS / "-".join(
        [task, *(getattr(x, "__name__", x) for x in settings.values()), str(seed)]
    )
    return baselines.train(task=task, seed=seed, out=folder, resume=folder.exists(), **settings)


def default_steps(task: str) -> int:
    """Those of all phases of that training, where it starts from no trained weights."""
    entry = environment_for(TASKS[task])
    flat = {"policy": "mlp"} if entry.name == "handover" else {}  # Ours starts from `linear`.
    return PRESETS[entry.name].settings_for(entry, **flat).all_steps


def maskable_ppo(task: str, policy: str, seed: int) -> MaskablePPO:
    """`MaskablePPO` with its `"MLP"` or our `"StationPolicy"`, for as many steps as we train."""
    entry = environment_for(chosen := TASKS[task])
    matrix, flat = chosen.keywords.get("observation") == "full", policy == "MLP"
    usual = SETTINGS["matrix" if matrix else entry.name]
    row = SETTINGS.get(f"{entry.name}, {policy}", usual)
    settings: dict[str, Any] = dict(zip(_COLUMNS, row, strict=True))
    online = entry.plannable and chosen.online
    keywords: dict[str, Any] = {"shaping": not online} if "shaping" in chosen.method_names else {}
    keywords |= {"max_slowdown": 10.0, "scale_reward": not online} if entry.plannable else {}
    keywords |= {"extras": ["speed"]} if matrix and flat else {}
    # One overloaded queue or hopeless link would otherwise drown all other rewards.
    keywords["compress_reward"] = matrix or entry.name == "traffic"
    settings["ent_coef"] = 0.01 * (entry.name == "traffic" and not flat)
    # These features are already scaled, and `VecNormalize` makes the MLP much worse on them.
    plain = flat and entry.name == "traffic"
    settings |= {"policy_kwargs": {"activation_fn": torch.nn.ReLU}} if plain else {}
    envs = baselines.SB3VecEnv(settings.pop("n_envs"), f"femto_gym/{task}", **keywords)
    keys = ["service_time", "speed", "assignment"] if matrix and flat else None
    scaled = VecNormalize(
        envs, norm_obs=flat and not plain, norm_obs_keys=keys, gamma=settings["gamma"]
    )
    network = ("MultiInputPolicy" if matrix else "MlpPolicy") if flat else baselines.StationPolicy
    settings["learning_rate"] = LinearSchedule(settings["learning_rate"], 0.0, 1.0)
    model = MaskablePPO(network, scaled, seed=seed, device="cpu", **settings)
    return _trained(model, default_steps(task), RUNS / f"{task}-{policy}-{seed}")


def stock_ppo(task: str) -> PPO:
    """SB3's PPO with its default settings, under `VecNormalize`, and with no mask."""
    entry = environment_for(chosen := TASKS[task])
    keywords = {"max_slowdown": 10.0} if entry.plannable else {}
    keywords |= {"shaping": True} if entry.name == "traffic" else {}
    matrix = chosen.keywords.get("observation") == "full"
    envs = baselines.SB3VecEnv(8, f"femto_gym/{task}", **keywords)
    scaled = VecNormalize(envs, norm_obs_keys=["service_time"] if matrix else None)
    model = PPO("MultiInputPolicy" if matrix else "MlpPolicy", scaled, seed=0)
    return _trained(model, 200_000, RUNS / f"stock-{task}")


def _trained(model: Any, steps: int, folder: Path) -> Any:
    """The model after so many steps. It is read from the folder if this function wrote it there."""
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # It only takes time.
    scaled, scales = model.get_env(), str(folder / "scales.pkl")
    if (folder / "model.zip").exists():
        return model.load(folder / "model.zip", VecNormalize.load(scales, scaled.venv))
    model.learn(steps)
    folder.mkdir(parents=True, exist_ok=True)
    scaled.save(scales)
    model.save(folder / "model.zip")
    return model
