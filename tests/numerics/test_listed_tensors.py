"""`Dictionary.cgpt`, against closed forms."""

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose

from electrosense import Dictionary, InputError

LONG, SHORT = 3.0, 1.5


def ellipse(conductivity):
    angles = np.linspace(0, 2 * np.pi, 256, endpoint=False)
    outline = np.column_stack([7 + LONG * np.cos(angles), SHORT * np.sin(angles) - 2])
    shape = {"name": "egg", "conductivity": conductivity, "outline": outline.tolist()}
    return Dictionary({"name": "one", "shapes": [shape]})


@pytest.mark.parametrize(("listed", "asked"), [(4, None), (None, 4), (0, 4), (4, 0)])
def test_an_ellipse_has_its_tensor_in_its_own_units(listed, asked):
    k = listed if asked is None else asked
    scale = (k - 1) * np.pi * LONG * SHORT * (LONG + SHORT)
    wanted = scale * np.diag([1 / (LONG + k * SHORT), 1 / (SHORT + k * LONG)])
    tensor = ellipse(listed).cgpt("egg", 2, conductivity=asked)
    assert_allclose(tensor[:2, :2], wanted, atol=2e-3 * abs(wanted).max())
    # About its centroid, an ellipse does not couple the first order with the second.
    assert_allclose(tensor[:2, 2:], 0, atol=1e-6 * abs(wanted).max())


@pytest.mark.slow
def test_an_insulating_ball_has_one_and_a_half_times_its_volume():
    ball = trimesh.creation.icosphere(2, radius=2)
    mesh = {"vertices": ball.vertices.tolist(), "faces": ball.faces.tolist()}
    balls = Dictionary(
        {"name": "one", "shapes": [{"name": "ball", "conductivity": 0, "mesh": mesh}]}
    )
    assert_allclose(balls.cgpt("ball", 1) / ball.volume, -1.5 * np.eye(3), atol=0.02)
    with pytest.raises(InputError, match="from 1 to 4"):
        balls.cgpt("ball", 5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("hen", 2, 1), "no shape 'hen'"),
        (("egg", 0, 1), "from 1 to 20"),
        (("egg", 1.5, 1), "whole number"),
        (("egg", 2), "give one, since egg may have any"),
        (("egg", 2, -1), "from 0 up"),
        (("egg", 2, "metal"), "from 0 up"),
        (("egg", 2, float("nan")), "from 0 up"),
    ],
)
def test_what_has_no_tensor_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        ellipse(None).cgpt(*arguments)
