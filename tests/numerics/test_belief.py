from functools import reduce

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pybelief import MassFunction

from electrosense import Dictionary
from electrosense.physics.cgpt import cgpt
from electrosense.physics.plane import PLANE
from electrosense.recognition.belief import Belief, fuse
from electrosense.recognition.descriptors import belief_from_scores, descriptors, orbit_belief
from electrosense.recognition.dictionary import Catalogue
from electrosense_client.simulator.scene import find_shape

NAMES = ("a", "b", "c", "d")
weights = st.lists(st.just(0.0) | st.floats(1e-3, 1), min_size=6, max_size=6).filter(any)


@given(
    st.sampled_from(Dictionary.standard().names),
    st.complex_numbers(max_magnitude=1),
    st.floats(-1.5, 3),
    st.floats(0, 7),
)
def test_descriptors_are_invariant(name, shift, log_scale, angle):
    shape, scale = find_shape(name), 10**log_scale
    posed = cgpt(
        shape.curve.moved(shift * scale, scale * np.exp(1j * angle)), shape.conductivity, 4
    )
    np.testing.assert_allclose(
        descriptors(PLANE, posed), descriptors(PLANE, shape.tensor[:8, :8]), atol=1e-5
    )


@given(st.lists(weights, min_size=1, max_size=4))
def test_fusion_and_betp_agree_with_pybelief(rows):
    shares = [np.array(row) / sum(row) for row in rows]
    focal = [*(frozenset(name) for name in NAMES), frozenset(NAMES), frozenset()]
    theirs = reduce(
        MassFunction.combine_conjunctive,
        [
            MassFunction(NAMES, named_focal_elements=dict(zip(focal, row, strict=True)))
            for row in shares
        ],
    )
    ours = fuse([Belief(row[:4], np.array(row[4])) for row in shares], 4)
    np.testing.assert_allclose(
        [*ours.masses, ours.ignorance, ours.conflict], [theirs[each] for each in focal], atol=1e-12
    )
    assume(ours.conflict < 1 - 1e-6)
    np.testing.assert_allclose(
        ours.pignistic(), [theirs.pignistic()[name] for name in NAMES], atol=1e-8
    )


def test_total_conflict_prefers_nothing():
    fused = fuse([Belief(np.eye(4)[n], np.array(0.0)) for n in (0, 1)], 4)
    assert fused.conflict == 1
    assert fused.pignistic().tolist() == [0.25] * 4


def test_scores_become_masses_as_in_algorithm_one():
    distances, evidence = np.array([2.0, 9.0, 1.0, 4.0]), np.array([4, 0, 16, 1]) / 21
    confidence = 1 + sum(p * np.log(p) for p in evidence if p) / np.log(3)
    paper, entropy = (belief_from_scores(distances, kind) for kind in ("paper", "entropy"))
    np.testing.assert_allclose(
        [*paper.masses, paper.ignorance], np.append(evidence, confidence) / (1 + confidence)
    )
    np.testing.assert_allclose(
        [*entropy.masses, entropy.ignorance], np.append(confidence * evidence, 1 - confidence)
    )


def test_an_exact_match_takes_all_the_evidence():
    assert belief_from_scores(np.array([1.0, 0.0, 3.0]), "entropy").masses == pytest.approx(
        [0, 1, 0]
    )


@pytest.mark.parametrize("tensor", [None, np.zeros((4, 4))])
def test_no_tensor_is_no_evidence(tensor):
    assert (
        orbit_belief(
            PLANE, tensor, Catalogue.of(Dictionary.standard()).descriptors, "paper"
        ).ignorance
        == 1
    )
