"""What `femto-gym render` draws of each environment."""

from typing import NamedTuple


class Pictures(NamedTuple):
    """An environment's line.

    Attributes:
        files: What it can write; the first by default.
        method: Whose result it draws by default.
        frames: The function of `femto_gym.viewer.animation`. Without one, it draws a solution.
    """

    files: tuple[str, ...]
    method: str
    frames: str | None = None


PICTURES = {
    "association": Pictures(("solution.png", "episode.gif"), "search"),
    "mobile": Pictures(("episode.gif",), "search", "frames"),
    "traffic": Pictures(("episode.gif",), "agent", "queues"),
    "control": Pictures(("day.gif",), "agent", "periods"),
    "handover": Pictures(("episode.gif", "episode.png"), "a3", "handovers"),
}
