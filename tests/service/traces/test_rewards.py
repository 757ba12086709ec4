import pytest

from nswhittle.service.errors import Invalid
from nswhittle.service.schemas.reading import parse_columns
from nswhittle.service.traces.rewards import parse_rewards, rewards_for


def test_state_names_may_hold_odd_characters():
    parsed = parse_rewards("300k+=0, <=5 = .5:0.25,1,000-2,000=1,a:b=1e-1")
    assert list(parsed.items()) == [("300k+", 0), ("<=5", (0.5, 0.25)), ("1,000-2,000", 1), ("a:b", 0.1)]


@pytest.mark.parametrize("text", ["", "a", "a=x,b=1", "a=1,b", "a=1e999", "a=nan", "a=0,a=1", "=1", "a=0:1:1"])
def test_malformed_rewards_are_refused(text):
    with pytest.raises(Invalid, match=r"^rewards"):
        parse_rewards(text)


def test_given_rewards_follow_the_order_of_the_states():
    rewards, note = rewards_for(["up", "down"], {"Down": 0, "up": (1, 0.9)})
    assert (rewards.tolist(), note) == ([[1, 0.9], [0, 0]], None)
    with pytest.raises(Invalid, match='"down" has no reward'):
        rewards_for(["up", "down"], {"up": 1})


def test_numeric_states_default_to_even_spacing_and_say_so():
    rewards, note = rewards_for(["10", "1", "2"], None)
    assert rewards.tolist() == [[1, 1], [0, 0], [0.5, 0.5]]
    assert "evenly spaced" in note


def test_named_states_without_rewards_are_listed_with_the_flag():
    with pytest.raises(Invalid, match=r"engaged, lapsed.*--rewards engaged=R,lapsed=R"):
        rewards_for(["engaged", "lapsed"], None)


def test_columns_are_roles_and_headers():
    assert parse_columns(["arm=patient_id", "Step = a=b"]) == {"arm": "patient_id", "step": "a=b"}
    for entries in (["arm"], ["arm=a", "arm=b"]):
        with pytest.raises(Invalid):
            parse_columns(entries)
