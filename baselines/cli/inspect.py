"""`femto-gym inspect`."""

import json
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from baselines.cli.drives import Drive
from baselines.cli.network import NetworkOptions
from baselines.cli.options import Overwrite, Seed, option, with_groups
from baselines.cli.tables import TableOptions
from baselines.cli.terminal import check_free, say, tell
from femto_gym.errors import InputError
from femto_gym.files.atomic import replacing
from femto_gym.files.notes import Roles, recording_roles, some
from femto_gym.handover import Handover
from femto_gym.handover.recordings import examples_of
from femto_gym.problem.instance import Instance
from femto_gym.scenarios.plausibility import CHOICE_FACTOR, best_sinr_db, has_choice, has_interferer
from femto_gym.traffic import Arrivals
from femto_gym.viewer.queues import printable
from femto_gym.viewer.text import outline

_PERCENTILES = (5, 25, 50, 75, 95)
_COLUMN = ("file", "column", "role")
_MOST_LINES = 12  # of roles, and of bands


@with_groups
def inspect(
    network: NetworkOptions,
    tables: TableOptions,
    handover: bool = option("Read --rx-power as RSRP over time.", default=False),
    tick: float | None = option(
        "A recording's rows are, or are resampled to be, so many seconds apart."
    ),
    duration: float | None = option(
        "A stretch of a recording lasts at most so many seconds. Default: 30."
    ),
    out: Path | None = option("Also draw the map, or what was recorded, into this PNG file."),
    as_json: bool = option("Print all of it as one JSON object.", "--json", default=False),
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Show how a network, a drive test, recorded arrivals or a load profile was read."""
    check_free(out, (".png",), overwrite)
    if handover and (tables.given or not network.rx_power):
        raise InputError("inspect --handover shows the files of --rx-power, and nothing else")
    if not handover and (tick, duration) != (None, None):
        raise InputError("--tick and --duration apply only with --handover")
    network, reading = network.parted() if tables.given else (network, {})
    with recording_roles() as roles:
        traffic, logs = tables.read(reading), examples_of(handover and network.moving(seed, tick))
        scenario = network.load(seed) if not logs and (network.given or not traffic) else None
    columns = [(source, *column) for source, columns in roles for column in columns]
    facts: dict[str, Any] = {"columns": [dict(zip(_COLUMN, each, strict=True)) for each in columns]}
    lines = _role_lines(roles)
    if scenario is not None:
        instance = network.instance(seed, scenario)
        sinr_db = best_sinr_db(instance, instance.radio)
        facts |= _network_facts(instance, sinr_db)
        lines += [*_station_lines(facts), *_user_lines(facts), *outline(instance)]
        title = f"{network.name()}: {instance.n_stations} stations, {instance.n_users} users"
    for name, read in traffic.items():
        facts[name], more = _arrivals(read) if name == "arrivals" else _profile(read)
        lines, title = lines + more, f"{Path(tables.given[name]).name}: {more[0]}"
    settings = Handover() if duration is None else Handover(duration=duration)
    drives = [Drive(*each, settings) for each in zip(network.rx_power or (), logs, strict=False)]
    if drives:
        facts["recordings"] = [drive.facts() for drive in drives]
        lines += [line for drive in drives for line in drive.lines()]
    if as_json:
        print(json.dumps(facts))
    else:
        tell("\n".join(map(printable, lines)))
    if out is not None:
        from femto_gym.viewer.arrivals import draw_arrivals, draw_profile
        from femto_gym.viewer.reception import draw_reception

        if drives:
            canvas = drives[0].picture()
        elif traffic:
            canvas = (draw_arrivals if tables.arrivals else draw_profile)(read, printable(title))
        else:
            canvas = draw_reception(instance, sinr_db, printable(title))
        with replacing(out) as temporary:
            temporary.write_bytes(canvas.png())
        say(f"Wrote {out}")


def _network_facts(instance: Instance, sinr_db: Any) -> dict[str, Any]:
    interfered = has_interferer(instance)
    return {
        "n_users": instance.n_users,
        "n_stations": instance.n_stations,
        "bands": _bands(instance),
        "best_sinr_db": _percentiles(sinr_db),
        "best_time": _percentiles(instance.best_time),
        "users_with_a_choice": int(has_choice(instance).sum()),
        "users_with_an_interferer": None if interfered is None else int(interfered.sum()),
        "quota": None
        if instance.quota is None
        else [int(x) if x < np.inf else None for x in instance.quota],
        "user_data": {
            name: _percentiles(each) for name, each in (instance.user_data or {}).items()
        },
    }


def _arrivals(arrivals: Arrivals) -> tuple[dict[str, Any], list[str]]:
    """The facts, and the same as lines."""
    count, span = len(arrivals.time), arrivals.time[-1] - arrivals.time[0]
    sizes = None if arrivals.bits is None else np.divide(arrivals.bits, 8)
    facts: dict[str, Any] = {"n_files": count, "span": span, "rate": count / span if span else None}
    facts |= {"bytes": _percentiles(sizes), "n_users": arrivals.user and len(set(arrivals.user))}
    lines = [f"{count} files over {span:.6g} s" + f" ({span / 3600:.3g} hours)" * (span > 3600)]
    if span:
        lines += [f"  {facts['rate']:.4g} files a second"]
        lines[-1] += "" if sizes is None else f", and {8e-6 * sizes.sum() / span:.4g} Mbit/s"
    if sizes is not None:
        lines += [f"  {'percentile':<15}" + "".join(f"{p:>11}" for p in _PERCENTILES)]
        lines += ["  size (bytes)   " + "".join(f"{x:>11.6g}" for x in facts["bytes"].values())]
    return facts, lines + [f"  {facts['n_users']} users"] * bool(arrivals.user)


def _profile(loads: tuple[float, ...]) -> tuple[dict[str, Any], list[str]]:
    shares, busiest = np.divide(loads, max(loads)), int(np.argmax(loads))
    lines = [f"{len(loads)} periods", f"  The busiest is number {busiest}, counted from 0."]
    lines += [
        f"  The mean load is {shares.mean():.0%} of its load, and the least {shares.min():.0%}."
    ]
    lines += [f"  Loads: {some([f'{load:.4g}' for load in loads], 48)}"]
    return {"n_periods": len(loads), "loads": loads}, lines


def _percentiles(values: np.ndarray | None) -> dict[int, float] | None:
    if values is None:
        return None
    return dict(
        zip(
            _PERCENTILES,
            np.percentile(np.asarray(values, float), _PERCENTILES).tolist(),
            strict=True,
        )
    )


def _bands(instance: Instance) -> list[dict[str, Any]]:
    """The largest first."""
    carrier = instance.carrier or (None,) * instance.n_stations
    azimuth = instance.azimuth_deg or (None,) * instance.n_stations
    counts = defaultdict[Any, Counter[str]](Counter)
    for band, is_macro, angle in zip(carrier, instance.is_macro, azimuth, strict=True):
        counts[band].update({"macro" if is_macro else "small": 1, "sectors": angle is not None})
    bands = [
        {"carrier": band, **{kind: int(own[kind]) for kind in ("macro", "small", "sectors")}}
        for band, own in counts.items()
    ]
    return sorted(bands, key=lambda band: -band["macro"] - band["small"])


def _role_lines(roles: Roles) -> list[str]:
    lines = []
    for source, columns in roles:
        by_role = defaultdict[str, list[str]](list)
        for name, role in sorted(columns, key=lambda column: column[1].startswith("skipped")):
            # The slots of a drive test share a line for each kind of column.
            by_role[role.rstrip("0123456789 ")].append(name if len(name) < 40 else name[:38] + "…")
        width = min(max(map(len, by_role)), 14)
        lines += [f"Columns of {source}"]
        lines += [f"  {role:<{width}}  {some(names, 10)}" for role, names in by_role.items()]
        lines += [""]
    return lines


def _station_lines(facts: dict[str, Any]) -> list[str]:
    bands = facts["bands"]
    names = ["(one for all)" if b["carrier"] is None else str(b["carrier"]) for b in bands]
    width = max(map(len, ["band", *names[:_MOST_LINES]]))
    lines = [f"{facts['n_stations']} stations", f"  {'band':<{width}}   macro   small sectors"]
    for name, band in zip(names[:_MOST_LINES], bands, strict=False):
        lines += [f"  {name:<{width}}{band['macro']:>8}{band['small']:>8}{band['sectors']:>8}"]
    if rest := bands[_MOST_LINES:]:
        lines += [f"  and {sum(b['macro'] + b['small'] for b in rest)} on {len(rest)} more bands"]
    if quota := facts["quota"]:
        lines += [f"  quotas: {some(['none' if x is None else x for x in quota], 24)}"]
    return [*lines, ""]


def _user_lines(facts: dict[str, Any]) -> list[str]:
    users = facts["n_users"]
    lines = [f"{users} users", f"  {'percentile':<15}" + "".join(f"{p:>9}" for p in _PERCENTILES)]
    if sinr_db := facts["best_sinr_db"]:
        lines += ["  best SINR (dB) " + "".join(f"{value:>9.1f}" for value in sinr_db.values())]
    times = facts["best_time"].values()
    lines += ["  best time (ms) " + "".join(f"{1e3 * time:>9.3g}" for time in times)]
    for name, values in facts["user_data"].items():
        lines += [f"  {name:<15.15}" + "".join(f"{value:>9.3g}" for value in values.values())]
    for key, what in (
        ("users_with_a_choice", f"a choice: a second link at most {CHOICE_FACTOR} times as slow"),
        ("users_with_an_interferer", "an interferer"),
    ):
        if (count := facts[key]) is not None:
            lines += [f"  {count} ({count / users:.0%}) have {what}"]
    return [*lines, ""]
