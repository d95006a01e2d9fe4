import pytest

from ductwatch.solver.estimation.refinement import PublishedKind


def follow(layer_chance_at, seconds=600, provisional=False, changed=False):
    """The kind in each second, after a start in a sure layer."""
    kind = PublishedKind()
    kind.choose({"trilinear": 1.0}, 0, provisional=False)
    if changed:
        kind.doubt()
    return [
        kind.choose(
            {"trilinear": layer_chance_at(at_s), "evaporation": 1 - layer_chance_at(at_s)},
            at_s,
            provisional=provisional,
        )
        for at_s in range(1, seconds)
    ]


@pytest.mark.parametrize(
    ("chance", "after_s"), [(0.005, 0), (0.05, 23), (0.2, 61), (0.25, 86), (1 / 3, 208)]
)
def test_a_likelier_kind_takes_over_the_sooner_the_likelier_it_is(chance, after_s):
    kinds = follow(lambda _: chance)
    assert kinds.index("evaporation") == after_s
    assert "trilinear" not in kinds[after_s:]


def test_a_change_of_air_halves_the_wait():
    assert follow(lambda _: 0.2, changed=True).index("evaporation") == 30


def test_a_lead_that_dips_now_and_then_still_wins():
    assert follow(lambda at_s: 0.3 if at_s % 20 == 0 else 0.15, 60)[-1] == "evaporation"


def test_chances_that_swing_about_even_change_nothing():
    assert set(follow(lambda at_s: 0.2 if at_s // 30 % 2 else 0.7)) == {"trilinear"}


def test_a_plain_lead_waits_for_a_search_but_not_for_long():
    assert follow(lambda _: 0.001, provisional=True).index("evaporation") == 14


def test_a_duct_must_be_twice_as_likely_as_none():
    def first(none):
        return PublishedKind().choose({"evaporation": 1 - none, "none": none}, 0, provisional=True)

    assert (first(0.3), first(0.4)) == ("evaporation", "none")
