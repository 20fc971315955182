"""What lets a plain network learn cell control."""

import numpy as np
import pytest
import torch

from baselines.learning.algorithms.whitened import Whitened
from baselines.learning.runs.train import preset_for
from benchmarks.own_networks import Plain
from femto_gym import Task
from femto_gym.traffic import Control, DailyTraffic


def learned_weight(optimizer_class, scale, width):
    """The weight of a faint input beside a large common one, from noisy gradients. 1 is right."""
    torch.manual_seed(0)
    weight = torch.zeros(16, width, requires_grad=True)
    optimizer = optimizer_class([weight, torch.zeros((), requires_grad=True)])
    optimizer.param_groups[0]["lr"] = 0.03
    for _ in range(300):
        inputs = 1 + 0.1 * torch.randn(64, width)
        error = scale * inputs @ weight.T - (inputs[:, -1:] - inputs[:, -2:-1])
        optimizer.zero_grad()
        (error + 0.1 * torch.randn(64, 16)).square().mean().backward()
        optimizer.step()
    return scale * weight[:, -1].mean().item()


@pytest.mark.parametrize("width", [8, 130])
def test_the_same_is_learned_however_strongly_the_weights_act(width):
    weak, strong = (learned_weight(Whitened, scale, width) for scale in (0.01, 10))
    assert weak == pytest.approx(strong, abs=0.05)
    assert weak > 0.8 > 0.2 > learned_weight(torch.optim.Adam, 0.01, width)


@pytest.mark.parametrize(
    ("settings", "charges"),
    [
        ({"network": Plain}, [0, 2, 0]),
        ({"network": Plain, "shaping": False}, [2 / 3]),
        ({}, [0, 0, 0]),
    ],
)
def test_a_users_network_is_charged_for_sleep_in_the_first_period_alone(settings, charges):
    day = {"control": Control(n_periods=4), "traffic": DailyTraffic(n_arrivals=100)}
    preset = preset_for(Task("control", n_stations=3, **day), settings, None)
    episodes, scale = preset.episodes(preset.tasks[0], 1), preset.reward_scale(1)
    episodes.begin([{"key": 0}])
    for expected in (charges, np.zeros(len(charges))):
        episodes.step(np.array([[1, 0, 1]]))
        assert -scale(episodes, np.zeros((1, len(charges))))[0] == pytest.approx(expected)
