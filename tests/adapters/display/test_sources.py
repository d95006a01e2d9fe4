from typing import get_args

import pytest

from ductwatch.adapters.display.sources import REASONS, describe_reason, describe_sector
from ductwatch.adapters.messages.update import AsideReason
from tests.adapters.radar_reports import a_radar


@pytest.mark.parametrize(
    ("from_deg", "to_deg", "words"),
    [
        (20, 160, "020° to 160°, clockwise from the bow (to starboard);"),
        (160, 20, "160° to 020°, clockwise from the bow;"),
        (320, 30, "320° to 030°, clockwise from the bow (ahead);"),
        (200, 250, "(on the port quarter)"),
        (190, 359.8, "190° to 000°, clockwise from the bow (to port);"),
    ],
)
def test_a_sector_is_named_by_its_side_unless_it_is_too_wide(from_deg, to_deg, words):
    assert words in describe_sector({"from_deg": from_deg, "to_deg": to_deg})


def test_every_reason_has_words_and_an_unknown_one_is_passed_on():
    assert set(REASONS) == set(get_args(AsideReason))
    assert describe_reason(a_radar(why="becalmed")) == "becalmed"
