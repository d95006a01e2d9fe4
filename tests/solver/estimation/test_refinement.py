import pytest

from ductwatch.solver.estimation.refinement import published_kind


@pytest.mark.parametrize(
    ("layer", "before", "kind"),
    [
        (0.51, None, "trilinear"),
        (0.49, None, "evaporation"),
        (0.46, "trilinear", "trilinear"),
        (0.44, "trilinear", "evaporation"),
        (0.54, "evaporation", "evaporation"),
        (0.56, "evaporation", "trilinear"),
        (0.51, "none", "trilinear"),
    ],
)
def test_the_kind_is_the_likeliest_or_stays_within_a_tenth_of_it(layer, before, kind):
    assert published_kind({"trilinear": layer, "evaporation": 1 - layer}, before) == kind
