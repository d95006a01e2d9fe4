"""Says what the ship's instruments sent, and whether the frames get what they need from them."""

from collections import defaultdict
from dataclasses import dataclass

from ductwatch.adapters.nmea.following import SLOWEST_SWING_S
from ductwatch.adapters.nmea.navigator import ATTITUDE_TYPES, SENTENCE_TYPES, listed_types
from ductwatch.adapters.nmea.reports import TARGET_TYPES
from ductwatch.adapters.nmea.senders import Instrument
from ductwatch.adapters.nmea.survey import OUTCOMES, Heard, Survey
from ductwatch.adapters.nmea.transducers import MOTION
from ductwatch.daemon.config.settings import Settings
from ductwatch.solver.air.weather import WEATHER_RANGES
from ductwatch.solver.radars.targets import MAX_TARGETS

_KINDS_SHOWN = 40
_TARGETS_SHOWN = 5
_SETTLED_S = 5.0  # by then even a sensor that sends once a second reaches the frames
_MOTION_TYPES = set(ATTITUDE_TYPES) - {"XDR"}  # which may be there for the weather
_LATER_TYPES = (*TARGET_TYPES, "VBW", "HDG", "HDM", "MTA", "MHU", "MMB", "VWT", "VWR")


@dataclass
class FrameCounts:
    usable: int = 0
    own_attitude: int = 0  # as they came
    with_attitude: int = 0  # once completed
    with_heading: int = 0
    pulses: int = 0
    own_targets: bool = False


def summary(survey: Survey) -> str:
    heard = sum(each.outcomes.total() for each in survey.heard.values())
    used = sum(each.outcomes["accepted"] for each in survey.heard.values())
    return f"{used} of {heard} sentences used" if heard else "no sentences"


def problems(
    survey: Survey, settings: Settings, frames: FrameCounts, duration_s: float
) -> list[str]:
    found = [_twins(*each) for each in survey.mixed if _is_relied_on(*each, survey, frames)]
    if not _needs_attitude(survey, settings, frames):
        return found
    if missing := [name for name in ("roll", "pitch") if name not in survey.followed]:
        found.append(
            f"no attitude: no good {' or '.join(missing)} after {duration_s:.3g} s, and no frame "
            f"has its own; it takes one of {', '.join(ATTITUDE_TYPES)}. If the array stands "
            "still, leave those out of nmea.sentences"
        )
    elif frames.usable and not frames.with_attitude and duration_s >= _SETTLED_S:
        found.append(
            "attitude came, but reached no frame; check the sensor's rate, nmea.delay_s and "
            "nmea.receiver_clock"
        )
    return found


def notes(survey: Survey, settings: Settings, frames: FrameCounts) -> list[str]:
    found = []
    speaking = {kind.sender.endpoint for kind in survey.heard}
    for endpoint, count in survey.bytes_heard.items():
        if not count:
            found.append(f"nothing came on {endpoint}")
        elif endpoint not in speaking:
            found.append(f"{count} bytes but no sentence came on {endpoint}; check the baud rate")
    kinds = sorted(survey.heard, key=lambda kind: -survey.heard[kind].outcomes.total())
    found += [_heard(kind, survey.heard[kind], settings) for kind in sorted(kinds[:_KINDS_SHOWN])]
    if rare := kinds[_KINDS_SHOWN:]:
        found.append(f"{len(rare)} rarer sentences or senders are not shown")
    quantities = defaultdict(list)
    for name, instrument in survey.followed.items():
        quantities[instrument].append(name)
    found += [f"following {one} for {', '.join(names)}" for one, names in quantities.items()]
    found += [_twins(*each) for each in survey.mixed if not _is_relied_on(*each, survey, frames)]
    if (interval_s := survey.roll_interval_s or 0.0) > SLOWEST_SWING_S:
        found.append(f"roll comes at {1 / interval_s:.2g} Hz; send it at 5 Hz or more")
    return found + _traffic(survey, settings, frames) + _doubts_of_sign(survey, settings)


def _traffic(survey: Survey, settings: Settings, frames: FrameCounts) -> list[str]:
    """Targets only aid an estimate, so nothing about them is a problem."""
    found, lookout = [], survey.lookout
    unlisted = listed_types(
        kind.address
        for kind in survey.heard
        if kind.is_among(TARGET_TYPES) and not kind.is_among(settings.nmea.sentences)
    )
    if unlisted:
        found.append(
            f"targets arrive in {', '.join(sorted(unlisted))}, which nmea.sentences leaves out; "
            "they would give radars their ranges"
        )
    if lookout is None:
        if frames.pulses and not (unlisted or frames.own_targets):
            found.append("no targets came, so radars get no ranges; send AIS (VDM), TTM or TLL")
        return found
    if lookout.too_many:
        found.append(f"too many targets to match (the limit is {MAX_TARGETS}), so none is used")
    elif targets := sorted(lookout.targets, key=lambda target: target.range_m):
        shown = (
            f"{t.name or t.id} at {t.range_m / 1000:.1f} km, "
            f"{round(t.true_bearing_deg, 1) % 360:.1f} degrees true"
            for t in targets[:_TARGETS_SHOWN]
        )
        found.append(f"{len({t.id for t in targets})} target(s), the nearest: {'; '.join(shown)}")
    if lookout.unplaced:
        found.append(f"{lookout.unplaced} target(s) need the ship's position: GGA, GNS, RMC or GLL")
    if frames.usable and not frames.with_heading:
        found.append("no frame got a heading, without which no radar is matched to a target")
    return found


def _is_relied_on(
    quantity: str, instrument: Instrument, survey: Survey, frames: FrameCounts
) -> bool:
    spare = quantity in WEATHER_RANGES or (quantity in MOTION and frames.own_attitude)
    return not spare and survey.followed.get(quantity) == instrument


def _needs_attitude(survey: Survey, settings: Settings, frames: FrameCounts) -> bool:
    """Whether this feed is meant to give it. By default it is, unless it has weather alone."""
    nmea, listed = settings.nmea, listed_types(settings.nmea.sentences)
    if settings.no_receiver or frames.own_attitude or listed.isdisjoint(ATTITUDE_TYPES):
        return False
    # A list written for an earlier release lacks the sentences that came later.
    is_default = {*nmea.sentences, *_LATER_TYPES} == set(SENTENCE_TYPES)
    heard = listed_types(kind.address.partition(",")[0] for kind in survey.heard)
    return (
        not survey.has_weather
        or not survey.followed.keys() <= WEATHER_RANGES.keys()
        or bool(heard & listed & _MOTION_TYPES)
        or (not is_default and bool(listed & _MOTION_TYPES))
        or any(settings.lever_arm.model_dump().values())
    )


def _heard(kind: Instrument, heard: Heard, settings: Settings) -> str:
    counts = [f"{n} {words}" for key, words in OUTCOMES.items() if (n := heard.outcomes[key])]
    parts = [", ".join(counts)]
    instrument = kind._replace(address=kind.address.partition(",")[0])
    if heard.values:
        values = (f"{name} {value + 0.0:.7g}" for name, value in heard.values.items())
        parts.append(f"last {', '.join(values)}")
    elif instrument.is_among(SENTENCE_TYPES) and not instrument.is_among(settings.nmea.sentences):
        parts.append("not in nmea.sentences")
    if heard.unread:
        parts.append(f"not known, and so not used: {', '.join(sorted(heard.unread))}")
    if heard.refused:
        parts.append(f"no good {' or '.join(sorted(heard.refused))}")
    return f"heard {kind}: {'; '.join(parts)}"


def _twins(quantity: str, instrument: Instrument) -> str:
    return (
        f"{quantity} jumps to and fro in {instrument}, as if two instruments send it; "
        "give each its own talker, port or TAG source"
    )


def _doubts_of_sign(survey: Survey, settings: Settings) -> list[str]:
    found = []
    for name in MOTION:
        givers = {kind.address for kind, heard in survey.heard.items() if name in heard.values}
        inverted = getattr(settings.nmea, f"invert_{name}")
        if inverted and len(givers) > 1 and not settings.nmea.invert_only:
            found.append(
                f"nmea.invert_{name} reverses all of {', '.join(sorted(givers))}; "
                "nmea.invert_only can name one"
            )
    heave = survey.followed.get("heave")
    if heave and heave.is_among(("PASHR", "PFEC", "XDR")):
        found.append(
            f"the sign of heave in {heave.address} is not certain; it must grow as the ship rises, "
            "or else change nmea.invert_heave"
        )
    return found
