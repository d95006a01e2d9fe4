"""Voyages among other ships' radars, and which vessel each listed radar is."""

import math
from collections import Counter
from dataclasses import replace

from ductwatch.adapters.simulator import SEAS, Scenario, Ship, ordinary_sensor
from tests.scenarios.days import MAST
from tests.scenarios.sailing import sail


def among(day, vessels, sea="moderate", **ship):
    """Under way, with no weather instruments."""
    ship = Ship(SEAS[sea], **{"heading_deg": 40.0, "speed_m_per_s": 7.0} | ship)
    return Scenario(day.air, [], MAST, ship, ordinary_sensor(seed=day.seed), vessels=vessels)


def sail_among(day, company, until_s, own_radar=None, **options):
    """`company` is a scenario, or its vessels."""
    scenario = company if isinstance(company, Scenario) else among(day, company)
    options = {"draws": 9} | options
    return sail(replace(scenario, own_radar=own_radar), until_s, seed=day.seed, **options)


def listed(update):
    return {source["name"]: source for source in update["sources"]}


def names_in(log):
    return {name for _, update in log.entries for name in listed(update)}


def why_of(update):
    return Counter(source["why"] for source in update["sources"])


def by_vessel(log, *names):
    """The last update's source for each vessel's radar: the nearest in bearing and in carrier."""
    at_s, update = log.entries[-1]
    truths, found = log.simulator.sightings(at_s), {}
    placed = [source for source in update["sources"] if source["bearing_deg"] is not None]
    for vessel in log.simulator.scenario.vessels:
        if vessel.radar and vessel.name in (names or truths):

            def miss(source, vessel=vessel):
                off_deg = math.remainder(source["bearing_deg"] - truths[vessel.name][0], 360)
                return abs(off_deg) + abs(source["frequency_hz"] - vessel.radar.carrier_hz) / 2e6

            nearest = min(placed, key=miss, default=None)
            if nearest and miss(nearest) < 8:
                found[vessel.name] = nearest
    assert len({source["name"] for source in found.values()}) == len(found)
    return found
