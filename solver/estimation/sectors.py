"""Where sources disagree by side, as across a front: the bearings that agree."""

from collections.abc import Sequence

_MARGIN_DEG = 15.0  # beyond the outermost source that agrees


def agreeing_arc(
    agreeing_deg: Sequence[float | None], stray_deg: Sequence[float | None]
) -> tuple[float, float] | None:
    """From one bearing clockwise to another, if an arc holds all that agree and no stray.

    Sources without a bearing are left out. One stray alone is likelier a fault than a front.
    """
    agreeing = [bearing for bearing in agreeing_deg if bearing is not None]
    strays = [bearing for bearing in stray_deg if bearing is not None]
    if not agreeing or len(strays) < 2:
        return None
    origin = strays[0]
    inside = [(bearing - origin) % 360 for bearing in agreeing]
    outside = [360.0, *((bearing - origin) % 360 for bearing in strays)]
    first, last = min(inside), max(inside)
    if any(first <= bearing <= last for bearing in outside):
        return None
    before = first - max(bearing for bearing in outside if bearing < first)
    after = min(bearing for bearing in outside if bearing > last) - last
    start, end = first - min(before / 2, _MARGIN_DEG), last + min(after / 2, _MARGIN_DEG)
    return (origin + start) % 360, (origin + end) % 360
