import math
from fractions import Fraction
from itertools import count, pairwise

from hypothesis import assume, given, settings
from hypothesis import strategies as st

import mediant
from maps import farey

quick = settings(max_examples=60, deadline=None, derandomize=True)
fractions = st.fractions(-3, 3, max_denominator=40)
rotations = st.fractions(0, 1, max_denominator=40)


def with_denominator(q, low, high):
    """Strictly between the two, reduced or not."""
    return [Fraction(p, q) for p in range(math.floor(low * q) + 1, math.ceil(high * q))]


@quick
@given(fractions)
def test_parents_are_the_nearest_simpler_fractions(fraction):
    simpler = [f for q in range(1, fraction.denominator) for f in with_denominator(q, fraction - 1, fraction + 1)]
    if not simpler:
        assert farey.parents(fraction) == ()
        return
    nearest = max(f for f in simpler if f < fraction), min(f for f in simpler if f > fraction)
    assert farey.parents(fraction) == nearest
    assert farey.mediant(*nearest) == fraction
    assert farey.are_neighbours(*nearest)


@quick
@given(fractions, fractions)
def test_the_simplest_fraction_is_the_first_found_by_rising_denominator(a, b):
    assume(a != b)
    low, high = sorted((a, b))
    assert next(farey.fractions_between(low, high, 10**9)) == next(
        f for q in count(1) for f in with_denominator(q, low, high)
    )


@quick
@given(fractions, fractions, st.integers(1, 15))
def test_fractions_between_lists_each_once_and_after_its_parents(low, high, largest):
    listed = list(farey.fractions_between(low, high, largest))
    assert sorted(listed) == sorted({f for q in range(1, largest + 1) for f in with_denominator(q, low, high)})
    assert not any(set(farey.parents(fraction)) & set(listed[k:]) for k, fraction in enumerate(listed))


@quick
@given(rotations)
def test_a_word_is_the_itinerary_of_a_rigid_rotation(rotation):
    itinerary = "".join("LR"[k * rotation % 1 + rotation >= 1] for k in range(rotation.denominator))
    word = min(itinerary[k:] + itinerary[:k] for k in range(len(itinerary)))
    assert farey.word_of(rotation) == word
    assert Fraction(word.count("R"), len(word)) == rotation
    assert farey.word_of(rotation + 2) == ("L" if rotation.denominator == 1 else word)


@quick
@given(st.lists(st.integers(0, 2), min_size=1, max_size=12))
def test_no_rotation_of_a_sequence_comes_before_its_first(symbols):
    turned = [symbols[k:] + symbols[:k] for k in range(len(symbols))]
    assert turned[farey.first_rotation(symbols)] == min(turned)


def test_the_tree_joins_its_parents_words():
    nodes = {node.rotation: node for node in mediant.farey(7).nodes}
    assert len(nodes) == 2**7 + 1
    assert all(a < b and farey.are_neighbours(a, b) for a, b in pairwise(nodes))
    for rotation, node in nodes.items():
        assert (node.word, node.parents) == (farey.word_of(rotation), farey.parents(rotation))
        assert node.depth == max((nodes[parent].depth + 1 for parent in node.parents), default=0)
