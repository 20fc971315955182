"""An evolution strategy for a network's last layers, on the cost of whole episodes.

PPO improves a policy that still explores, by a critic's estimate of the next few steps. This goes
on from there with the greedy policy and the true return, which matters most near overload.
"""

from typing import Any

import numpy as np
import torch

from baselines.learning.algorithms.learner import Learner
from baselines.learning.algorithms.output_layers import OutputLayers
from baselines.learning.algorithms.perturbations import descent, mirrored_changes, search_directions
from baselines.playing.episodes import Episodes, finish, play
from femto_gym.arrays import Bools, Floats

_MOST_EPISODES = 256  # of a generation
_SAMPLED_STEPS, _SAMPLED_DECISIONS = 32, 6  # of an episode, and of a step
_SAMPLED_TASKS = 8  # of a mixture
_MOST_SAMPLED = 4_000_000  # numbers in the gradients that decide the directions


def evolve(learner: Learner) -> None:
    """In each generation, copies of some episodes play under mirrored changes of the weights."""
    (copies, rate, close, basis), rng = learner.preset.evolution, learner.rng
    count = copies * max(min(learner.settings.n_envs, _MOST_EPISODES) // copies, 1)
    draw = learner.preset.training_episodes(count, copies, rng)
    noise: dict[int, list[float]] = {}  # by task
    layers = OutputLayers(learner.network, learner.policy.title, learner.example, basis)
    samples = [draw()[1] for _ in range(min(len(learner.preset.tasks), _SAMPLED_TASKS))]
    margins = np.concatenate([_margins(learner, layers, each) for each in samples], axis=1)
    directions = np.hstack([_directions(each, close) for each in margins])
    while learner.steps_left:
        task, episodes = draw()
        changes = mirrored_changes(directions, episodes.count, rng)
        learner.begin_copies(episodes, copies)
        finish(episodes, _greedy_under(learner, layers, changes))
        costs = learner.preset.episode_costs(episodes, learner.history)
        step = descent(changes, costs.reshape(-1, copies), noise.setdefault(task, []))
        layers.move(rate * (1 - learner.progress) * step)
        learner.advance(int(episodes.steps.sum()))
        learner.log({"return": episodes.returns.mean(), "step_size": np.linalg.norm(step)})


def _greedy_under(learner: Learner, layers: OutputLayers, changes: Floats) -> Any:
    """The greedy policy, with each row under its own change of the weights."""
    spread, memory = layers.spread(learner.tensors(changes)), learner.policy.memory()

    @torch.no_grad()
    def policy(observations: Any, masks: Bools) -> Any:
        scores = layers.scores(
            learner.tensors(observations), learner.tensors(masks), spread, memory
        )
        return learner.actions_of(learner.policy.by_decision(scores).argmax(2).cpu().numpy())

    return policy


def _margins(learner: Learner, layers: OutputLayers, episodes: Episodes) -> Floats:
    """(directions of the basis, decisions, 1 + size): the best choice's lead, and its gradient.

    The lead is over the best other choice that this direction could put in its place.
    """
    learner.begin_copies(episodes, 1)
    basis, rng = learner.tensors(learner.preset.evolution.basis.T), learner.rng
    samples = [[np.zeros((0, 1 + layers.size))] for _ in basis]
    memory = learner.policy.memory()

    def greedy(observations: Any, masks: Bools) -> Any:
        return learner.actions_of(learner.scores(observations, masks, memory=memory).argmax(2))

    for step in play(episodes, greedy):
        if rng.random() > _SAMPLED_STEPS / learner.preset.episode_steps:
            continue
        unchanged = learner.tensors(np.zeros((episodes.count, layers.size))).requires_grad_()
        seen = learner.tensors(step.observations), learner.tensors(step.masks)
        again = learner.policy.memory(memory.before)
        scores = learner.policy.by_decision(layers.scores(*seen, layers.spread(unchanged), again))
        for decision in rng.permutation(scores.shape[1])[:_SAMPLED_DECISIONS]:
            own = scores[:, decision]
            best, choice = own.max(1)
            kinds = basis if basis.shape[1] > 1 else torch.arange(own.shape[1]).to(own)[None]
            for index, along in enumerate(kinds):
                lead = best - (own - 1e9 * (along == along[choice, None])).amax(1)
                (gradient,) = torch.autograd.grad(lead.sum(), unchanged, retain_graph=True)
                both = torch.cat([lead.detach()[:, None], gradient], 1).cpu().numpy()
                samples[index].append(both[~step.over] * np.r_[1, layers.direction == index])
    return np.array([np.concatenate(each) for each in samples])


def _directions(margins: Floats, close: float) -> Any:
    """Changes that tip about that share of the decisions, and each close one as readily."""
    margins = margins[margins[:, 0] < 1e3]  # The other decisions had no choice.
    if len(margins) == 0:
        return np.zeros((margins.shape[1] - 1, 1))
    reach = np.quantile(margins[:, 0], close)
    gradients = margins[margins[:, 0] <= 2 * reach, 1:]
    return reach * search_directions(gradients[:: gradients.size // _MOST_SAMPLED + 1])
