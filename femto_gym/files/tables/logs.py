"""Web servers' logs and GPX tracks, as column names and rows."""

import re
from typing import Any

from femto_gym.errors import InputError
from femto_gym.files.limits import check_cells
from femto_gym.files.notes import log, quoted, some
from femto_gym.files.tables.records import Records, refuse_doctype
from femto_gym.files.tables.text import Row

# The common log format of Apache and nginx. The combined one adds fields at the end.
_REQUEST = re.compile(
    r'(?:\S+ )?(\S+) \S+ [^\[]+\[(\d\d/\w{3}/\d{4}:[^\]]+)\] "(.*?)" (\d{3}|-) (\d+|-)(?: .*)?'
)
_FIELDS = re.compile(r"^#fields:?[ \t](.*?)\r?$", re.IGNORECASE | re.MULTILINE)
_MOST_UNREAD = 0.05  # of a log's lines


def is_access_log(text: str) -> bool:
    """Whether one of the first lines is a request in the common log format."""
    return any(
        _REQUEST.fullmatch(line.strip())
        for line in text[:20_000].splitlines()[:5]
        if len(line) < 4000
    )


def requests(source: str, text: str) -> Records:
    """A row per request. A size of `-` is 0."""
    check_cells(source, 5 * text.count("\n"))
    rows, unread = list[Row](), []
    for number, line in enumerate(text.split("\n"), start=1):
        if found := len(line) < 10_000 and _REQUEST.fullmatch(line.strip()):
            rows.append((number, [*found.groups()[:4], found[5].replace("-", "0")]))
        elif line.strip():
            unread.append((number, line))
    if len(unread) > max(_MOST_UNREAD * len(rows), 1):
        number, line = unread[0]
        raise InputError(f"{source}, line {number}: {quoted(line)} is not in the common log format")
    if unread:
        lines = some([number for number, _ in unread])
        log.warning(f"{source}: left out {len(unread)} line(s) that are no request: {lines}")
    return ["host", "time", "request", "status", "bytes"], rows


def declares_fields(text: str) -> bool:
    """Whether comments name the columns, as in the logs of IIS, CloudFront and Zeek."""
    return text.startswith("#") and _FIELDS.search(text[:20_000]) is not None


def declared_fields(source: str, text: str) -> Records:
    """A row for each line that is no comment."""
    names, *others = dict.fromkeys(tuple(each.split()) for each in _FIELDS.findall(text))
    if others:
        raise InputError(f"{source} changes its #Fields on the way; split it there")
    check_cells(source, len(names) * text.count("\n"))
    rows = list[Row]()
    for number, line in enumerate(text.splitlines(), start=1):
        if line.strip() and not line.startswith("#"):
            rows.append((number, cells := line.split("\t" if "\t" in line else None)))
            if len(cells) != len(names):
                raise InputError(
                    f"{source}, line {number}: it has {len(cells)} cells, but #Fields "
                    f"names {len(names)}"
                )
    return list(names), rows


def is_gpx(text: str) -> bool:
    """Whether XML has that root."""
    return re.search(r"<gpx\b", text[:5000]) is not None


def gpx_points(source: str, text: str) -> Records:
    """A row per point of each track; or else per waypoint and point of a route."""
    import gpxpy

    if "<!DOCTYPE" in text:
        refuse_doctype(source)
    check_cells(source, text.count("<"))
    try:
        whole = gpxpy.parse(text.lstrip())
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise InputError(f"{source} is not valid GPX: {error}") from None
    for time in re.findall(r"<trkpt\b(?:(?!</?trkpt).)*?<time>\s*(.*?)\s*<", text, re.DOTALL):
        if not re.match(r"\d{4}-\d\d?-\d\d?[T ]\d\d?:\d\d?:\d\d?", time):
            raise InputError(
                f"{source}: {quoted(time)} is no time of GPX, which writes 2024-05-31T23:59:58Z"
            )
    named = len({track.name for track in whole.tracks} - {None}) == len(whole.tracks)
    points = [
        [track.name if named else number, point.latitude, point.longitude, point.time or ""]
        for number, track in enumerate(whole.tracks, start=1)
        for segment in track.segments
        for point in segment.points
    ]
    places: list[Any] = [
        *whole.waypoints,
        *(point for route in whole.routes for point in route.points),
    ]
    names = ["user", "latitude", "longitude", "time"][: 3 + any(point[3] for point in points)]
    if not points:
        names[0], points = "name", [[p.name or "", p.latitude, p.longitude] for p in places]
    elif places:
        log.info(f"{source}: read the tracks, and left out {len(places)} other point(s)")
    rows = [(at, [*map(str, point[: len(names)])]) for at, point in enumerate(points, start=1)]
    return names, rows
