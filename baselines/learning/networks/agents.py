"""Networks in which each user or cell scores its own choices, with the same weights."""

from typing import Any

import torch
from torch import Tensor, nn, relu_
from torch.nn.functional import pad

from baselines.learning.networks.stations import WIDTH, initialise
from baselines.rules.handover.linear import OWN, SCORED
from baselines.rules.handover.tuned import TUNER
from femto_gym.envs.handover.features import NEIGHBOURS
from femto_gym.envs.handover.sensors import RAW_DB
from femto_gym.errors import InputError

_SHARPNESS = 60.0  # Exploring then blurs a neighbour's lead by about half a dB.
_CORRECTED = 2  # The weaker neighbours are seldom chosen, and keep the linear score.
_OF_LOAD = ("unserved", "small_cell", "need", "others", "share")
_OF_RADIO = [place for place, name in enumerate(SCORED) if not name.endswith(_OF_LOAD)]


class AgentNetwork(nn.Module):
    """An MLP on each agent's block of features. It fits any number of agents."""

    def __init__(self, env: Any, n_inputs: int | None = None) -> None:
        super().__init__()
        self.n_inputs = n_inputs or len(env.feature_names)
        self.first, self.second = nn.Linear(self.n_inputs, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.score = nn.Linear(WIDTH, env.n_choices)
        initialise(self, 1.2, score=0.02)

    def forward(self, observations: Any) -> Any:
        blocks = observations.reshape(len(observations), -1, self.n_inputs)
        return 3 * self.score(relu_(self.second(relu_(self.first(3 * blocks))))).flatten(1)


class LinearStartNetwork(nn.Module):
    """The score of `linear` for each neighbour, plus a correction from its radio's features.

    The correction starts at 0, so the untrained network chooses as `linear` does. It reads no
    loads: a user's reward misjudges how those spread, and PPO would undo what evolution has found.
    """

    start: Tensor

    def __init__(self, env: Any) -> None:
        super().__init__()
        self.n_inputs, width = len(env.feature_names), WIDTH // 2
        self.first, self.second = nn.Linear(len(_OF_RADIO), width), nn.Linear(width, width)
        self.score = nn.Linear(width, 1)
        initialise(self, 1.2, score=0.0)
        weights = TUNER.table["options"]["linear"]["weights"]
        self.register_buffer("start", _SHARPNESS * torch.tensor([weights[name] for name in SCORED]))

    def forward(self, observations: Any) -> Any:
        blocks = observations.reshape(len(observations), -1, self.n_inputs)
        own = blocks[:, :, None, :OWN].expand(-1, -1, NEIGHBOURS, -1)
        pairs = torch.cat([own, blocks[:, :, OWN:].unflatten(2, (NEIGHBOURS, -1))], 3)
        near = 3 * pairs[:, :, :_CORRECTED, _OF_RADIO]
        correction = self.score(relu_(self.second(relu_(self.first(near)))))
        scores = pairs @ self.start + pad(3 * correction[..., 0], (0, NEIGHBOURS - _CORRECTED))
        return pad(scores, (1, 0)).flatten(1)  # Staying scores 0.


class NeighbourNetwork(AgentNetwork):
    """An `AgentNetwork` for the observation `full`, of which a user reads its choices' cells."""

    def __init__(self, env: Any) -> None:
        if env.observation_space["choices"].shape != (env.n_decisions, env.n_choices):
            raise InputError("it needs the action 'target'; give your own network, or use 'local'")
        super().__init__(env, 5 * env.n_choices + 3)

    def forward(self, observations: Any) -> Any:
        cells, there = observations["choices"].clamp(min=0), observations["choices"] >= 0

        def of_choices(name: str) -> Tensor:
            values = observations[name]
            by_user = values if values.ndim == 3 else values[:, None].expand(-1, cells.shape[1], -1)
            chosen: Tensor = by_user.gather(2, cells) * there
            return chosen

        own = of_choices("rsrp")[:, :, :1]
        margins = [(of_choices(name) - own) * RAW_DB / 15 for name in ("rsrp", "previous_rsrp")]
        inputs = [(each * there).clamp(-1, 1) for each in margins]
        inputs += [of_choices("load"), of_choices("small_cell"), there, own]
        inputs += [observations[name][:, :, None] for name in ("speed", "unserved")]
        return super().forward(torch.cat(inputs, 2))
