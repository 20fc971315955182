"""Text that is no plain table, as a DataFrame: JSON, GeoJSON, GPX, SUMO's XML and access logs."""

import json
import re
from typing import Any
from xml.etree import ElementTree

from femto_gym.errors import InputError
from femto_gym.files.limits import check_cells, naming_damage
from femto_gym.files.notes import log, quoted, some

# The common log format of Apache and nginx. The combined one adds fields at the end.
_REQUEST = re.compile(
    r"^(?:\S+ )?(?P<host>\S+) \S+ [^\[]+\[(?P<time>\d\d/\w{3}/\d{4}:[^\]]+)\] "
    r'"(?P<request>.*?)" (?P<status>\d{3}|-) (?P<bytes>\d+|-)(?: |$)'
)
_MOST_UNREAD = 0.05  # of a log's lines
_POSITION = re.compile(r"lat|latitude|lon|lng|long|longitude", re.IGNORECASE)


def read_records(source: str, text: str) -> tuple[Any, str] | None:
    """A DataFrame whose index counts from 0, and what it counts. None for any other text."""
    if re.match(r'\s*(\[\s*)?\{\s*["}]', text):
        return _from_json(source, text), "record"
    if re.match(r"\s*<(\?xml|!|fcd-export|[\w:-]+( [^>]*)?>\s*<)", text):
        return _from_xml(source, text), "point"
    if any(_REQUEST.match(line[:4000]) for line in text[:20_000].split("\n")[:5]):
        return _from_log(source, text), "line"
    return None


def to_degrees(source: str, crs: str, east: Any, north: Any) -> tuple[list[float], list[float]]:
    """Longitudes and latitudes on WGS 84, from a coordinate system such as `EPSG:3857`."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    code = re.fullmatch(r"(?i)(?:urn:ogc:def:crs:)?(\w+):(?:[\d.]*:)?(\w+)", crs)
    try:
        name = f"{code[1]}:{code[2]}".upper() if code else ""
        change = Transformer.from_crs(name, "EPSG:4326", always_xy=True)
    except ProjError:
        raise InputError(f"{source}: unknown coordinate system {quoted(crs)}") from None
    return change.transform(list(east), list(north))


def _from_json(source: str, text: str) -> Any:
    """A row per point of GeoJSON, or per object of a list, of JSON Lines or of `to_json`."""
    import pandas as pd

    check_cells(source, sum(map(text.count, ",[{")))
    with naming_damage(source, "JSON or GeoJSON"):
        if re.match(r"\s*\{.*\}\s*\n\s*\{", text):
            top: Any = [json.loads(line) for line in text.split("\n") if line.strip()]
        else:
            top = json.loads(text)
        records = _records_in(top) if isinstance(top, dict) else top
        if any("geometry" in record for record in records):
            return _points(source, records, top.get("crs") if isinstance(top, dict) else None)
        records = list(map(_with_numbered_lists, records))
        check_cells(source, len(records) * len({key for record in records for key in record}))
        return pd.DataFrame(records)


def _with_numbered_lists(record: dict[str, Any]) -> dict[str, Any]:
    """Each object in a list, such as a phone's `cells`, gets names of its own: `cells.1.pci`."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, list) and all(isinstance(each, dict) for each in value):
            value = dict(enumerate(value, start=1))
        if isinstance(value, dict):
            flat |= {f"{key}.{name}": own for name, own in _with_numbered_lists(value).items()}
        else:
            flat[key] = value
    return flat


def _records_in(top: dict[str, Any]) -> Any:
    """The one list of objects inside an object, or the rows of what pandas has written."""
    import pandas as pd

    lists = [own for own in top.values() if isinstance(own, list) and own and type(own[0]) is dict]
    if "features" in top or len(lists) == 1:
        return top["features"] if "features" in top else lists[0]
    if "columns" in top and "data" in top:
        return pd.DataFrame(top["data"], columns=top["columns"]).to_dict("records")
    if all(map(str.isdecimal, top)):
        return list(top.values())
    by_column = all(isinstance(part, list | dict) for part in top.values())
    return pd.DataFrame(top).to_dict("records") if by_column else [top]


def _points(source: str, features: list[Any], crs: Any) -> Any:
    import pandas as pd

    records, points = {}, []
    for number, feature in enumerate(features):
        geometry = feature.get("geometry") or {}
        kind, point = geometry.get("type"), geometry.get("coordinates")
        if not point:
            continue
        if kind != "Point" and not (kind == "MultiPoint" and len(point) == 1):
            raise InputError(f"{source}, feature {number + 1}: a {kind} is no single point")
        east, north, *_ = point if kind == "Point" else point[0]
        points.append((float(east), float(north)))
        records[number] = {"id": feature["id"]} if "id" in feature else {}
        records[number] |= feature.get("properties") or {}
    if nowhere := [number + 1 for number in range(len(features)) if number not in records]:
        log.warning(f"{source}: left out {len(nowhere)} feature(s) with no point: {some(nowhere)}")
    east, north = zip(*points, strict=True) if points else ((), ())
    if crs is not None:
        east, north = to_degrees(source, crs["properties"]["name"], east, north)
    properties = pd.json_normalize(list(records.values()))
    # The geometry is the position, whatever the properties say.
    properties = properties.loc[:, [not _POSITION.fullmatch(name) for name in properties.columns]]
    frame = pd.DataFrame({"longitude": east, "latitude": north}).join(properties)
    return frame.set_axis(list(records))


def _from_xml(source: str, text: str) -> Any:
    """A row per point of GPX, or per vehicle or person and time step of SUMO."""
    import pandas as pd

    if "<!DOCTYPE" in text:
        raise InputError(f"{source} has a DOCTYPE. XML entities are never expanded; remove it")
    check_cells(source, text.count("<"))
    with naming_damage(source, "XML"):
        root = ElementTree.fromstring(text.lstrip())
    if root.tag.endswith("gpx"):
        return _from_gpx(source, root)
    if root.tag != "fcd-export":
        raise InputError(f"{source} is neither GPX nor SUMO's floating-car data; convert it to CSV")
    in_degrees = re.search(r'fcd-output\.geo value="(true|1)"', text)
    # Each kind numbers its members by itself.
    prefixes = {"vehicle": "", "person": "person ", "container": "container "}
    rows = [
        (prefixes[mover.tag] + mover.get("id", ""), step.get("time"), *map(mover.get, "xy"))
        for step in root.iter("timestep")
        for mover in step
        if mover.tag in prefixes
    ]
    axes = ["longitude", "latitude"] if in_degrees else ["x", "y"]
    return pd.DataFrame(rows, columns=["user", "time", *axes])


def _from_gpx(source: str, root: ElementTree.Element) -> Any:
    """The points of the tracks or, without any, the waypoints and those of the routes."""
    import pandas as pd

    tracks = root.findall("{*}trk")
    names = [track.findtext("{*}name") for track in tracks]
    users = names if all(names) and len(set(names)) == len(names) else range(1, len(names) + 1)
    rows = [
        (user, point.get("lat"), point.get("lon"), point.findtext("{*}time", "").strip())
        for user, track in zip(users, tracks, strict=True)
        for point in track.iterfind("{*}trkseg/{*}trkpt")
    ]
    if not rows:
        points = root.findall("{*}wpt") + root.findall("{*}rte/{*}rtept")
        places = [(each.findtext("{*}name"), each.get("lat"), each.get("lon")) for each in points]
        return pd.DataFrame(places, columns=["name", "latitude", "longitude"])
    for number, (*_, time) in enumerate(rows, start=1):
        if time and not re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:", time):
            raise InputError(f"{source}, point {number}: {quoted(time)} is no time of ISO 8601")
    frame = pd.DataFrame(rows, columns=["user", "latitude", "longitude", "time"])
    return frame if (frame["time"] != "").any() else frame.drop(columns="time")


def _from_log(source: str, text: str) -> Any:
    """A row per request. A size of `-` is 0."""
    import pandas as pd

    check_cells(source, 5 * text.count("\n"))
    lines = pd.Series(text.split("\n"), dtype=object).str.strip().str[:10_000]
    frame = lines.str.extract(_REQUEST).dropna().replace({"bytes": {"-": "0"}})
    unread = (lines[lines != ""].index.difference(frame.index) + 1).tolist()
    if len(unread) > max(_MOST_UNREAD * len(frame), 1):
        raise InputError(f"{source}, line {unread[0]}: it is not in the common log format")
    if unread:
        log.warning(f"{source}: left out {len(unread)} line(s) that are no request: {some(unread)}")
    return frame
