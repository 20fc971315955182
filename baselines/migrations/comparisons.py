"""A comparison's `comparison.json` of versions 1 and 2, which release 0.1 wrote."""

from typing import Any

# Version 1 spelled these keywords out.
_DEFAULTS = {
    "observation": "lookahead",
    "user_order": "longest-first",
    "invalid_action": "fallback",
    "shaping": False,
    "scale_reward": False,
}
_GONE = ("fixed_info", "renumber_users")


def upgraded_view(keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords that a manifest or a saved SB3 model has, less those that are gone."""
    return {name: value for name, value in keywords.items() if name not in _GONE}


def upgraded_manifest(manifest: dict[str, Any], reference: str) -> dict[str, Any]:
    """The manifest in today's form, but without the `choice` of problems and the `settings`.

    Version 1 also lacks a checksum. It knew own methods by source alone, so those never match.

    Args:
        reference: The label of the reference, where that is none of the compared methods.
    """
    task = upgraded_view(manifest["task"])
    if "checksum" in manifest:  # Its digest was of the text of the settings' classes.
        manifest = manifest | {"checksum": manifest["checksum"] | {"digest": None}}
    if manifest["format"] > 1:
        return manifest | {"task": task}
    labels = [label for label, _ in manifest["methods"]]
    identities = [[reference, 0, "optimal {}"]]
    for place, (label, identity) in enumerate(manifest["methods"]):
        identities.append([label, labels[:place].count(label), identity])
    task = {name: value for name, value in task.items() if _DEFAULTS.get(name, ()) != value}
    return manifest | {"methods": labels, "identities": identities, "task": task}
