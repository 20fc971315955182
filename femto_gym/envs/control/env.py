"""The single and the vector environment."""

from femto_gym.envs.control.batch import ControlBatch
from femto_gym.envs.single import SingleEnv
from femto_gym.envs.vector import BatchEnv


class CellControlEnv(SingleEnv, batch=ControlBatch):
    """Set each cell's offset, or put it to sleep, period by period through a day.

    A file goes to the awake candidate with the highest received power plus offset. A cell that is
    told to sleep finishes its queue and takes no more, and waking takes `control.wake_time`. A
    file that no awake station may serve is uncovered, and is charged `control.uncovered_latency`.

    **Action.** `MultiDiscrete`, with a choice for each cell: 0 is asleep, and k + 1 is awake with
    `control.offsets_db[k]`. Macros never sleep: the mask, which has the cells' entries one after
    the other, forbids their 0. With `action="box"` each cell has a number from -1 to 1, and that
    range is cut into equal parts for the same choices.

    **Observation.** Flat, with a block of `feature_names` for each cell: the last period's
    counters, their running means, its users' reports, those of its neighbours, and the time.

    **Reward.** Minus the ms that files spent in the system and `control.energy_weight` times the
    joules used, over the day's number of files. The last step drains the queues, so the return is
    minus the mean latency in ms, minus the weight times the joules per file. With a cost per
    file as `objective`, its mean takes the place of those ms, and a step pays for the files that
    finish in it.

    **Start.** At midnight, with all cells awake. `reset` draws a network and its day, or takes
    `options={"trace": trace}`. A `Day` states its duration; any other trace's files span it.

    **End.** After `control.n_periods` steps. The last `info` has `cost`, `mean_latency` and
    `p95_latency` in seconds, so the return is -1,000 times the cost. It has `energy` and
    `energy_per_file` in joules, `mean_power` in watts, the shares `asleep` and `utilisation`, and
    the count `uncovered`. With a `control.deadline` it has the share `on_time`, and every step has
    the count `late`. A cost per file adds its mean as `file_cost`, and minus the return as `value`.

    **A cost per file.** `energy_weight` is then in that cost's units per joule. With `shaping`, a
    step also pays what the waiting files would cost if they finished now. An uncovered file counts
    for the permitted cell that it hears best. A `Utility`, a `quota`, and a cost under `on_time`
    are refused.

    It takes a `task`, or the keywords on the manual's page of settings.
    """


class CellControlVectorEnv(BatchEnv, batch=ControlBatch):
    """Many `CellControlEnv`s in one call, with the same keywords and those of `BatchEnv`."""
