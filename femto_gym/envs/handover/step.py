"""One step of an episode: the actions, a period of the procedure and of service, and the reward."""

from typing import NamedTuple

from femto_gym.arrays import Bools, Floats, Floats32, Ints
from femto_gym.compiled.jit import inlined, kernel
from femto_gym.envs.handover.features import describe_cells, describe_users, offer
from femto_gym.handover.channel import Channel
from femto_gym.handover.procedure import begin_period, play_period
from femto_gym.handover.service import serve_period
from femto_gym.handover.settings import TICKS
from femto_gym.handover.state import NONE, Network, Procedure


class Outcome(NamedTuple):
    """What the last step gave. B episodes have U users, and A agents: the users or the cells."""

    reward: Floats  # (B,)
    invalid: Bools  # (B,)
    cursor: Ints  # (B,): the periods played
    size: Ints  # (B,): the periods in all
    mask: Bools  # (B, entries)
    agent_rewards: Floats  # (B, A)
    choices: Ints  # (B, U, choices)
    permitted: Bools  # (B, U, choices)
    speed: Floats32  # (B, U)
    features: Floats32  # (B, A, features); A is 0 for the observation `full`
    targets: Ints  # (B, U); U is 0 if cells act
    scratch: Floats
    log: Ints
    a3: Floats  # (a cell's choices, 2): the offset, and the ticks to trigger


@inlined
def _take(batch: Network, row: int, outcome: Outcome, action: Ints) -> None:
    """A user whose choice is masked stays."""
    outcome.invalid[row], by_user = False, outcome.targets.shape[1] > 0
    for agent in range(len(action)):
        choice = action[agent]
        if by_user:
            permitted = outcome.permitted[row, agent, choice]
            outcome.invalid[row] |= not permitted
            moves = permitted and choice > 0
            outcome.targets[row, agent] = outcome.choices[row, agent, choice] if moves else NONE
        else:
            cell = batch.cells[row, agent]
            cell.offset_db, cell.trigger_ticks = outcome.a3[choice, 0], int(outcome.a3[choice, 1])


@inlined
def _reward(batch: Network, row: int, channel: Channel, outcome: Outcome) -> None:
    """The reward is per present user. A cell answers for those it had at the period's start."""
    period, own, total, present = outcome.cursor[row], outcome.agent_rewards[row], 0.0, 0
    for index in range(batch.users.shape[1]):
        present += channel.active[period - channel.first, index]
    for agent in range(len(own)):
        own[agent] = 0.0
    unit = -1 / (TICKS * max(present, 1))
    for index in range(batch.users.shape[1]):
        user = batch.users[row, index]
        agent = index if outcome.targets.shape[1] else outcome.choices[row, index, 0]
        total += unit * (user.unserved + user.charge)
        if agent != NONE:
            own[agent] += unit * (user.unserved + user.charge + user.harm)
    outcome.reward[row] = total


@kernel
def advance(
    batch: Network,
    row: int,
    channel: Channel,
    rules: Procedure,
    outcome: Outcome,
    action: Ints,
    with_harm: bool,
) -> None:
    """Step one episode. An empty action only describes its start."""
    period, choices = outcome.cursor[row], outcome.choices[row]
    if len(action):
        _take(batch, row, outcome, action)
        play_period(batch, row, channel, rules, period, outcome.targets[row], outcome.log[row])
        serve_period(batch, row, channel, period, with_harm, outcome.scratch[row])
        _reward(batch, row, channel, outcome)
        outcome.cursor[row] = period = period + 1
        begin_period(batch, row, channel, rules, period)
    offer(batch, row, choices, outcome.permitted[row])
    by_user, (users, each) = outcome.targets.shape[1] > 0, choices.shape
    for user in range(users):
        outcome.speed[row, user] = channel.speed[period - channel.first, user]
        for place in range(each * by_user):
            outcome.mask[row, user * each + place] = outcome.permitted[row, user, place]
    if outcome.features.shape[1] and by_user:
        describe_users(batch, row, channel, rules, period, choices, outcome.features[row])
    elif outcome.features.shape[1]:
        describe_cells(batch, row, channel, rules, period, choices, outcome.features[row])
