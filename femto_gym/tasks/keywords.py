"""The keywords of each environment. `gym.make`, `Task` and the command all take these."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from femto_gym.errors import InputError
from femto_gym.handover import Handover
from femto_gym.handover.drawing import has_sight
from femto_gym.handover.generator import handover_scenario, limits_of
from femto_gym.handover.recordings import examples_of
from femto_gym.handover.settings import NO_SIGHT
from femto_gym.handover.utility import check_objective
from femto_gym.objectives import as_objective, is_of_times
from femto_gym.radio import Radio
from femto_gym.scenarios import Dynamics, make_scenario
from femto_gym.scenarios.base import quota_and_data
from femto_gym.scenarios.sites import RecordedScenario
from femto_gym.scenarios.world import moving_scenario
from femto_gym.settings import CLIENT, VIEW, Count, Interval, Settings, setting
from femto_gym.tasks.shared_keywords import Keywords, takes_radio
from femto_gym.traffic import Control, DailyTraffic, Traffic
from femto_gym.traffic.costs import as_file_cost
from femto_gym.traffic.network import refuse_quota
from femto_gym.traffic.state import rate_of

Extra = Literal["speed", "rx_power", "positions"]


@dataclass(frozen=True, kw_only=True)
class Placing(Settings):
    """How the users of an instance are placed, and what a policy sees of them."""

    objective: Any = setting(
        "latency",
        "Aim at `latency`, `makespan`, `proportional-fair`, `sum-rate`, `satisfied`, `max-min`, a "
        "`Utility`, or your own function of an instance and a partial assignment. The command "
        "also takes `alpha-fair@alpha=2`.",
    )
    observation: Literal["lookahead", "local", "full"] = setting(
        "lookahead",
        "`lookahead` and `local` have a block of features for each station, and `local` knows "
        "nothing of the waiting users. `full` has the whole matrix.",
        role=VIEW,
    )
    user_order: Literal["longest-first", "arrival"] = setting(
        "longest-first",
        "Users come by their best service time, or in the instance's order.",
        role=VIEW,
    )
    max_slowdown: Annotated[float, Interval(ge=1)] | None = setting(
        None,
        "Mask the links that take over this many times the user's best time. The ids `-v1` have "
        "10. Under a quota, a utility or an own objective it masks none, since any may be needed.",
        role=VIEW,
    )
    extras: Sequence[Extra] = setting((), "What the observation `full` shows besides.", role=VIEW)
    shaping: bool = setting(
        False,
        "Charge each step the rise in an estimate of the final objective. This shifts the return "
        "by a constant for each instance.",
        role=CLIENT,
    )
    scale_reward: bool = setting(
        False, "Give rewards in units of the instance's rough objective.", role=CLIENT
    )

    def __post_init__(self) -> None:
        if isinstance(self.extras, str):
            self._keep("extras", (self.extras,))
        super().__post_init__()
        objective = as_objective(self.objective)
        if self.extras and self.observation != "full":
            raise InputError("extras are part of the observation 'full' only")
        if self.shaping and objective.planner is None:
            raise InputError(f"the objective {objective.name} has no estimate to shape rewards by")
        if self.online and (self.shaping or self.scale_reward):
            raise InputError(
                "shaping and scale_reward use every user of the instance, so they would leak later "
                "users into the online problem (observation 'local' with user_order 'arrival')"
            )

    @property
    def masked_slowdown(self) -> float | None:
        """`max_slowdown`, if the objective is one of ours that can do without slow links."""
        return self.max_slowdown if is_of_times(self.objective) else None

    @property
    def online(self) -> bool:
        """Whether nothing of a later user may show."""
        return self.observation == "local" and self.user_order == "arrival"


@dataclass(frozen=True, kw_only=True)
class AssociationKeywords(Keywords, Placing):
    """The keywords of `femto_gym/Association`."""

    environment, env_class = "association", "Association"

    n_users: Count | None = setting(None, "Resizes the scenario.")

    def made_scenario(self) -> Any:
        made = make_scenario(self.scenario, n_users=self.n_users, n_stations=self.n_stations)
        return self._with_radio(made)


@dataclass(frozen=True, kw_only=True)
class MobileKeywords(AssociationKeywords):
    """The keywords of `femto_gym/MobileAssociation`."""

    environment, env_class = "mobile", "MobileAssociation"

    n_users: Count | None = setting(None, "Resizes the scenario. A named one has 30 users.")
    dynamics: Dynamics = setting(Dynamics(), "What changes between frames.")

    def made_scenario(self) -> Any:
        made = moving_scenario(self.scenario, self.dynamics, self.n_users, self.n_stations)
        if isinstance(made, RecordedScenario):
            self.dynamics.refuse_with(["recorded tracks"])
        return self._with_radio(made)


@dataclass(frozen=True, kw_only=True)
class _QueueKeywords(Keywords):
    """What live traffic and cell control share."""

    user_order: ClassVar[str] = "arrival"
    hints: ClassVar[Mapping[str, str]] = {
        "n_users": "each file is a new user; set n_arrivals (--n-arrivals)"
    }

    scenario: Any = setting("3gpp-hetnet", "A name or a scenario object.")
    objective: Any = setting(
        "latency",
        "`latency`; `proportional-fair`, the mean of ln(latency / bits); or your own function "
        "`cost(latency, bits)` or `cost(latency, bits, user)`, which gives each file's cost.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        as_file_cost(self.objective)

    if TYPE_CHECKING:  # Each subclass declares it.
        traffic: Traffic = Traffic()

    def made_scenario(self) -> Any:
        """The queues compute rates from received powers, so any scenario takes a bandwidth."""
        made = make_scenario(self.scenario, n_stations=self.n_stations)
        refuse_quota(quota_and_data(made)[0])
        changes_links = self.radio is not None and self.radio.min_sinr_db is not None
        made = self._with_radio(made) if takes_radio(made) or changes_links else made
        if isinstance(radio := self.radio or getattr(made, "radio", None), Radio):
            rate_of(self.traffic, radio)  # refuses what the queues cannot honour
        return made


@dataclass(frozen=True, kw_only=True)
class TrafficKeywords(_QueueKeywords):
    """The keywords of `femto_gym/TrafficAssociation`."""

    environment, env_class = "traffic", "TrafficAssociation"

    traffic: Traffic = setting(Traffic(), "How files arrive and are served.")
    observation: Literal["local", "full"] = setting(
        "local",
        "`local` has a block of features for each station. `full` has the received powers and the "
        "queues.",
        role=VIEW,
    )
    shaping: bool = setting(
        False,
        "Charge each step the rise in the total cost, were no other file to come. The return stays "
        "the same.",
        role=CLIENT,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.traffic.n_arrivals is None:
            raise InputError("live traffic needs n_arrivals; DailyTraffic is for cell control")


@dataclass(frozen=True, kw_only=True)
class ControlKeywords(_QueueKeywords):
    """The keywords of `femto_gym/CellControl`."""

    environment, env_class = "control", "CellControl"
    observation: ClassVar[str] = "local"

    traffic: Traffic = setting(
        DailyTraffic(),
        "Its `load` is the busiest hour's, and its `n_arrivals` sets the day's length. Without a "
        "`profile` it follows a measured day.",
    )
    control: Control = setting(Control(), "The periods, offsets, power models and energy weight.")
    action: Literal["discrete", "box"] = setting(
        "discrete",
        "Under `box` each cell has a number from −1 to 1. That range is cut into equal parts for "
        "the same choices.",
        role=VIEW,
    )
    shaping: bool = setting(
        False,
        "Charge a backlog as it builds up, by an estimate. The return stays the same.",
        role=CLIENT,
    )
    cell_rewards: Literal["own", "nearby"] | None = setting(
        None,
        "Adds a reward for each cell to `info`. `own` is the part that is the cell's own files and "
        "energy. `nearby` adds the other cells' parts, by how far the same users hear both.",
        role=CLIENT,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.traffic.refuse_with(["control"])
        if self.traffic.arrivals is not None:
            self.control.refuse_with(["arrivals"])
        if self.control.on_time is not None and as_file_cost(self.objective) is not None:
            raise InputError(
                "objective does not apply with on_time (--on-time), where the score is the energy"
            )


@dataclass(frozen=True, kw_only=True)
class HandoverKeywords(Keywords):
    """The keywords of `femto_gym/Handover`."""

    environment, env_class = "handover", "Handover"
    user_order: ClassVar[str] = "arrival"

    scenario: Any = setting(
        None,
        "A name, a scenario in which users can move or that draws `Signals`, or recorded "
        "`Signals` or a list of them. By default "
        "`3gpp-mobility`, or `3gpp-hetnet` if `n_stations` fits no grid.",
    )
    n_users: Count | None = setting(None, "Resizes the scenario. A named one has 84 users.")
    handover: Handover = setting(
        Handover(), "The speeds, demand, measurements, timers and charges."
    )
    objective: Any = setting(
        "latency",
        "The usual name stands here for the unserved demand. Or a `Utility` of each user's "
        "throughput in a period, such as `sum-rate` or `satisfied`.",
    )
    action: Literal["target", "a3"] = setting(
        "target", "Each user chooses a cell, or each cell chooses its A3 settings.", role=VIEW
    )
    observation: Literal["local", "full"] = setting(
        "local",
        "`local` has a block of features for each user or cell. `full` has the last two "
        "measurements of every link, the loads and the speeds.",
        role=VIEW,
    )
    agent_rewards: Literal["own", "marginal"] | None = setting(
        None,
        'Adds `info["agent_rewards"]`, for each user or cell. `own` is its part of the reward. '
        "`marginal` adds an estimate of what the users that share its cell lose by it.",
        role=CLIENT,
    )

    def made_scenario(self) -> Any:
        made = handover_scenario(self.scenario, self.handover, self.n_users, self.n_stations)
        if examples_of(made):
            self.handover.refuse_with(["recorded signals"])
        elif isinstance(made, RecordedScenario):
            self.handover.refuse_with(["recorded tracks"])
        made = self._with_radio(made)
        if not examples_of(made):
            self.handover.refuse_with([] if has_sight(made) else [NO_SIGHT])
            made.radio.refuse_with(["handover"])
            made.radio.check_plain("handovers")
        user_data = self.handover.with_demands(limits_of(made)[1], made.n_users)
        check_objective(self.objective, user_data)
        return made


KEYWORDS: dict[str, type[Keywords]] = {
    kind.environment: kind
    for kind in (
        AssociationKeywords,
        MobileKeywords,
        TrafficKeywords,
        ControlKeywords,
        HandoverKeywords,
    )
}
