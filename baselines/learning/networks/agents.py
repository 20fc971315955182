"""Networks in which each user or cell scores its own choices, with the same weights."""

from typing import Any

import torch
from torch import Tensor, nn, relu_

from baselines.learning.networks.stations import WIDTH, initialise
from femto_gym.envs.handover.sensors import RAW_DB
from femto_gym.errors import InputError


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
