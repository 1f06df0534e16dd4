"""Released keys that no longer have a meaning. A config may still hold them."""

from typing import Any

RETIRED = {
    **dict.fromkeys(
        ("estimator.hop.window_s", "estimator.hop.refit_s"),
        "the channels' offsets are now followed at every tick",
    ),
    **dict.fromkeys(
        (
            "estimator.motion",
            "estimator.state.least_evidence",
            "estimator.state.least_swing_db",
            "estimator.state.least_depth",
        ),
        "the model now weighs motion and depth, and `bellyband train` fits its thresholds",
    ),
}
"""A key or a whole section, such as "estimator.motion", and why it has no effect any more."""


def drop_retired(settings: dict[str, Any]) -> str | None:
    """Removes the retired keys from parsed settings. Returns one notice if there were any."""
    keys_by_reason: dict[str, list[str]] = {}
    for key, reason in RETIRED.items():
        if _drop(settings, key.split(".")):
            keys_by_reason.setdefault(reason, []).append(key)
    if not keys_by_reason:
        return None
    listed = "; ".join(f"{', '.join(keys)} ({reason})" for reason, keys in keys_by_reason.items())
    return f"these settings no longer have an effect, and can be removed: {listed}"


def _drop(table: object, names: list[str]) -> bool:
    if isinstance(table, list):  # [[patients]] and the like: from each block
        return sum(_drop(block, names) for block in table) > 0
    if not isinstance(table, dict) or names[0] not in table:
        return False
    if len(names) > 1:
        return _drop(table[names[0]], names[1:])
    del table[names[0]]
    return True
