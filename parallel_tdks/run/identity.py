"""The identity of a calculation: all values that its saved work depends on, by their keys."""

import json
from collections.abc import Mapping
from typing import Any

from .corrections import PREFIX

Identity = dict[str, Any]
ALIGNED, TURNED = "system.align", "turned"  # where a run has aligned its molecule by itself


def _same(saved: Any, now: Any) -> bool:
    if isinstance(saved, list) and isinstance(now, list):
        return len(saved) == len(now) and all(map(_same, saved, now))
    if isinstance(saved, int | float) and isinstance(now, int | float):
        return abs(saved - now) <= 1e-9 * max(abs(saved), abs(now)) + 1e-13
    return bool(saved == now)


def first_difference(
    saved: Identity, now: Identity, origins: Mapping[str, str] | None = None
) -> str | None:
    """`origins` names what the user wrote, for the keys that follow from others."""
    now, origins = json.loads(json.dumps(now)), origins or {}
    changed = [key for key in {**saved, **now} if not _same(saved.get(key), now.get(key))]
    # What the program has corrected shows in the settings themselves.
    if not (changed := [key for key in changed if not key.startswith(PREFIX)]):
        return None
    key = next((key for key in changed if key not in origins), changed[0])
    before, after = (json.dumps(values.get(key)) for values in (saved, now))
    name = f"{key}, which follows from {origins[key]}," if key in origins else key
    before, after = (text.replace("null", "left out") for text in (before, after))
    if len(before + after) >= 120:
        return f"{name} differs"
    return f"{name} was {before} and is now {after}"


def only_the_frame_differs(saved: Identity, now: Identity) -> bool:
    """Return whether saved work had its molecule turned, which these results do not allow."""
    first, second = (
        {key: value for key, value in each.items() if key not in (ALIGNED, "grid.box")}
        for each in (saved, now)
    )
    return saved.get(ALIGNED) == TURNED != now.get(ALIGNED) and not first_difference(first, second)
