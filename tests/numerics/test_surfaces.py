"""The physics of three dimensions, against closed forms."""

import itertools

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation
from scipy.special import elliprd

from electrosense import Dictionary, InputError, ScanRequest
from electrosense.model.targets.symmetry import Symmetry
from electrosense.physics.assembly import Assembly
from electrosense.physics.solids.box import Box
from electrosense.physics.solids.forward import PlacedSolid, SolidsSolver
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.panels import double_layer
from electrosense.physics.solids.repair import closed_mesh
from electrosense.physics.solids.tensors import Solid
from electrosense.physics.solids.volume import VOLUME, potentials
from electrosense.recognition.descriptors import descriptors
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.solids import convex, cuboid, faceted
from electrosense.schema.solids import MeshSpec
from electrosense_client.simulator.specimens import find_solid
from tests.harness import solids
from tests.numerics.test_physics import relative

SHIFT, TURN = np.array([0.1, 0.2, -0.3]), np.array([0.3, -0.5, 1.0])
POSE = np.array([1.3, 0.2, 0.1, *Rotation.from_rotvec([0.3, 0.2, 1.4]).as_quat()])
_CLOUD = convex(np.random.default_rng(1).normal(size=(8, 3)))
LOPSIDED = closed_mesh(_CLOUD.vertices, _CLOUD.faces)[0]


def ellipsoid(axes=(1, 1, 1), subdivisions=5):
    ball = trimesh.creation.icosphere(subdivisions)
    return {"vertices": (ball.vertices * axes).tolist(), "faces": ball.faces.tolist()}


def listed(mesh):
    return {"vertices": mesh.vertices.tolist(), "faces": mesh.faces.tolist()}


def closed(mesh):
    form, centroid, radius = closed_mesh(**mesh)
    return form.moved(centroid, radius)


def shape_of(mesh, conductivity=0):
    spec = {"name": "one", "shapes": [{"name": "it", "conductivity": conductivity, "mesh": mesh}]}
    return Catalogue.of(Dictionary(spec)).shapes[0]


def ellipsoid_tensor(axes, k):
    axes = np.array(axes, float)
    factors = np.array([axes.prod() / 3 * elliprd(*np.roll(axes**2, -n - 1)) for n in range(3)])
    return np.diag(4 / 3 * np.pi * axes.prod() * (k - 1) / (1 + (k - 1) * factors))


def test_the_multipoles_sum_to_the_potential():
    point = np.array([[2.0, 1.0, -1.5]])
    left = [
        potentials(point, SHIFT[None])
        - potentials(point, np.zeros((1, 3)))
        - VOLUME.multipoles(point[None], order)[0, :, 0] @ VOLUME.harmonics(SHIFT, order)
        for order in (4, 12)
    ]
    assert 1e-7 < abs(left[0]) < 1e-6
    assert abs(left[1]) < 1e-12


def test_a_tensor_moves_as_its_solid_does():
    factor = VOLUME.factors(1.3, TURN)
    assert relative(factor, 1.3 * Rotation.from_rotvec(TURN).as_matrix()) < 1e-14
    assert relative(VOLUME.turns_of(factor), TURN) < 1e-14
    coarse = LOPSIDED.panelled(100)
    tensor = Solid(coarse, 0).tensor_and_change(3, 4)[0]
    moved = Mesh(SHIFT + coarse.vertices @ factor.T, coarse.faces, coarse.labels)
    posed = VOLUME.moved(tensor, SHIFT, factor)
    assert relative(posed, Solid(moved, 0).tensor_and_change(3, 4)[0]) < 1e-10
    assert relative(descriptors(VOLUME, -2 * posed), descriptors(VOLUME, tensor)) < 1e-10
    h = 1e-7
    steps = [
        VOLUME.moved(tensor, step[:3], VOLUME.factors(1 + step[3], step[4:]))
        for step in h * np.eye(7)
    ]
    assert relative((np.array(steps) - tensor) / h, VOLUME.derivatives(tensor)) < 1e-5


@pytest.mark.parametrize("axes", [(1, 1, 1), (1, 0.6, 0.3)])
@pytest.mark.slow
def test_a_dense_ellipsoid_has_its_closed_form_in_any_material(axes):
    shape = shape_of(ellipsoid(axes))
    assert len(shape.form) < 1000
    for k in (0, 3, 1e6, 2 + 3j):
        tensor = VOLUME.in_units(shape.tensor_at(k) if k else shape.tensor, shape.radius)
        wanted = ellipsoid_tensor(axes, k)
        assert np.abs(tensor.diagonal()[:3] / wanted.diagonal() - 1).max() < 0.005
        if axes[1] == 1:
            n = VOLUME.degrees(4)
            assert relative(tensor, np.diag(4 * np.pi * n * (k - 1) / (n * k + n + 1))) < 0.005
    assert (shape.symmetry.ways, len(shape.symmetry.rotations)) == (
        (0, 1) if axes[1] == 1 else (3, 4)
    )


@pytest.mark.parametrize("axes", [(1, 1, 1), (1, 0.6, 0.3)])
def test_the_error_falls_as_the_square_of_the_faces(axes):
    errors = [
        relative(
            Solid(closed(ellipsoid(axes, n)), 0).tensor_and_change(3, 1)[0],
            ellipsoid_tensor(axes, 3),
        )
        for n in (0, 1, 2)
    ]
    assert 3.5 < errors[1] / errors[2] < 4.5
    assert errors[0] > 3 * errors[1]


def test_a_cube_has_its_known_polarisability():
    """The values are Helsing and Perfekt's (2013)."""
    cube = Catalogue.of(solids.dictionary()).shapes[1]
    for k, wanted in ((0, -1.638416), (1e9, 3.644305)):
        assert cube.tensor_at(k)[0, 0] * cube.radius**3 == pytest.approx(wanted, rel=0.01)


@pytest.mark.slow
def test_a_cylinder_of_slivers_is_solved_as_one_of_even_faces_is():
    drawn = trimesh.creation.cylinder(0.6, 1.6, sections=120, transform=np.eye(4)[[2, 0, 1, 3]])
    shape = shape_of(listed(drawn))
    even = faceted([-0.8, -0.8 + 0.6j, 0.8 + 0.6j, 0.8], 24)
    even = even.moved(0, (drawn.volume / even.volume) ** (1 / 3) / shape.radius)
    assert relative(shape.tensor, Solid(even).tensor_and_change(0, 4)[0]) < 0.015
    assert shape.symmetry.ways == 2


def test_symmetries_are_found_in_any_frame():
    found = {shape.name: shape for shape in Catalogue.of(solids.dictionary()).shapes}
    factor = VOLUME.factors(1.0, TURN)
    for name, ways, count in (("cube", 3, 24), ("brick", 3, 4), ("egg", 2, 48)):
        tensor = VOLUME.moved(found[name].tensor, factor=factor)
        symmetry = Symmetry.of_a_solid(tensor, 0 * tensor)
        assert (symmetry.ways, len(symmetry.rotations)) == (ways, count)
        assert relative(VOLUME.moved(tensor, factor=symmetry.rotations), tensor) < 5e-3
    assert len(Symmetry.of_a_solid(*Solid(LOPSIDED, 100).tensor_and_change(0, 4)).rotations) == 1


@pytest.mark.slow
def test_the_faces_error_hides_no_symmetry():
    washer = trimesh.creation.annulus(0.5, 1, 0.08, sections=64)
    assert shape_of(listed(washer), 1e6).symmetry.ways == 2
    nut = trimesh.creation.cylinder(1, 0.8, sections=6)
    assert len(shape_of(listed(nut), 1e6).symmetry.rotations) == 12


def test_a_mesh_is_welded_and_turned_outward():
    cube = cuboid(1, 2, 3)
    loose = cube.corners.reshape(-1, 3) + 5 + np.random.default_rng(0).normal(0, 1e-9, (36, 3))
    for faces in (np.arange(36).reshape(-1, 3), np.arange(36).reshape(-1, 3)[:, ::-1]):
        mesh, centroid, radius = closed_mesh(loose, np.vstack([faces, [0, 0, 1]]))
        assert (len(mesh.vertices), mesh.volume * radius**3) == (8, pytest.approx(6))
        assert centroid == pytest.approx([5, 5, 5])
        assert double_layer(mesh).sum(axis=1) == pytest.approx(0.5)


def _pierced():
    ball = ellipsoid(subdivisions=1)
    ball["vertices"][0] = [-3 * x for x in ball["vertices"][0]]
    return ball["vertices"], ball["faces"]


def _fanned():
    """An L, whose two hexagons are each cut into a fan from a corner that cannot see all of it."""
    corners = [(3, 0), (3, 1), (1, 1), (1, 3), (0, 3), (0, 0)]
    ends = [[base, base + n, base + n + 1] for base in (0, 6) for n in range(1, 5)]
    pairs = [(n, (n + 1) % 6) for n in range(6)]
    sides = [face for a, b in pairs for face in ([a, b, b + 6], [a, b + 6, a + 6])]
    return [(x, y, z) for z in (0, 1) for x, y in corners], ends + sides


CUBE = cuboid(1, 1, 1)


@pytest.mark.parametrize(
    ("vertices", "faces", "cause"),
    [
        (CUBE.vertices, CUBE.faces[1:], "is open: 3 edges"),
        (CUBE.vertices, CUBE.faces[[0, *range(12)]], "is not one skin"),
        ([*CUBE.vertices, *CUBE.vertices + 3], [*CUBE.faces, *CUBE.faces + 8], "is in 2 pieces"),
        (CUBE.vertices, [[0, 1, 2], [2, 1, 0]], "is flat"),
        (CUBE.vertices, [[0, 1, 1]], "is flat"),
        (0 * CUBE.vertices, CUBE.faces, "has no size"),
        (CUBE.vertices, CUBE.faces + 1, "names vertex 8"),
        (*_pierced(), "passes through itself"),
        (*_fanned(), "lie back on each other.*export it as triangles"),
    ],
)
def test_a_mesh_that_is_no_solid_is_refused_by_name(vertices, faces, cause):
    mesh = {"vertices": np.array(vertices).tolist(), "faces": np.array(faces).tolist()}
    with pytest.raises(InputError, match=cause):
        shape_of(mesh)


def ball_with(electrodes, subdivisions=3, **fields):
    sensor = {"mesh": ellipsoid([2] * 3, subdivisions), "electrodes": electrodes}
    sensor |= {"drives": [{"currents": [1, -1]}], "contact_impedance": 0}
    return ScanRequest.model_validate({"sensor": sensor} | fields)


@pytest.mark.slow
def test_a_small_disc_has_maxwells_resistance():
    cube = cuboid(4, 4, 4)
    request = ball_with([{"at": [x, 0, 0], "width": 0.08} for x in (2, -2)], water_conductivity=5)
    request.sensor.mesh = MeshSpec(vertices=cube.vertices.tolist(), faces=cube.faces.tolist())
    rig = Assembly.of(request).main
    assert np.ptp(rig.baseline) * rig.reading_unit == pytest.approx(2 / (4 * 5 * 0.04), rel=0.04)


def test_a_ball_bends_a_uniform_field_as_it_should():
    hull = Assembly.of(ball_with([{"at": [x, 0, 0], "width": 0.2} for x in (2, -2)])).main.sensor
    reflector = hull.reflector(4)
    along = reflector.points[:, 0]
    assert reflector.readout @ along == pytest.approx([1.5, -1.5], rel=0.01)
    assert along @ reflector.reflection @ along == pytest.approx(-1.5 * hull.mesh.volume, rel=0.01)


def test_a_dense_hull_keeps_its_electrodes_when_it_is_thinned():
    dense = closed(ellipsoid([2] * 3, 4))
    caps = [sign * dense.middles[:, 0] > 1.7 for sign in (1, -1)]
    hull = Assembly.of(ball_with([{"faces": np.flatnonzero(cap).tolist()} for cap in caps], 4))
    assert len(hull.main.sensor.mesh) < len(dense) / 2
    areas = [dense.areas[cap].sum() for cap in caps]
    assert hull.main.sensor.widths * hull.unit**2 == pytest.approx(areas, rel=0.02)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ({"at": [-3, 0, 0], "width": 0.5}, r"electrodes\[1\]: is not on the hull"),
        ({"at": [2, 0.1, 0], "width": 0.5}, r"electrodes\[1\]: overlaps electrodes\[0\]"),
        ({"at": [-2, 0, 0], "width": 1e-9}, "too narrow"),
    ],
)
def test_a_misplaced_electrode_is_named(second, cause):
    with pytest.raises(InputError, match=cause):
        Assembly.of(ball_with([{"at": [2, 0, 0], "width": 0.5}, second], 2))


@pytest.mark.slow
def test_the_rod_obeys_reciprocity():
    """Before any symmetrising: a drive's field at a point is what a charge there gives."""
    hull = Assembly.of(solids.setting().request).main.sensor
    (_, equations), point = hull.equations[-1], np.array([[0.4, 0.9, 0.3]])
    potential, slope, impedance = equations.driven()
    neutral = np.eye(13) - 1 / 13
    assert relative(neutral @ impedance @ neutral, neutral @ impedance.T @ neutral) < 1e-3
    mesh = equations.mesh
    driven = potentials(point, mesh.middles) * mesh.areas @ slope
    driven -= double_layer(mesh, point) @ potential
    reflector = hull.reflector(4)
    heard = reflector.readout @ potentials(reflector.points, point)
    assert relative(-heard.T @ neutral, driven @ neutral) < 0.01


@pytest.mark.slow
def test_the_expansions_error_falls_as_the_size_to_the_order():
    """At size 0.1, order 3 is too near the full solver's own error, of 1e-4, to show a rate."""
    rig = solids.scene("cone").assembly.main
    mesh = find_solid("cone").form
    tensor, expansions = Solid(mesh, 1100).tensor_and_change(0, 3)[0], {}
    for size, order in itertools.product((0.1, 0.2, 0.4), (1, 2, 3)):
        factor = VOLUME.factors(size, TURN)
        full = SolidsSolver(rig, PlacedSolid(mesh, 0, size * SHIFT, factor)).readings(POSE)[1]
        own = VOLUME.moved(tensor, size * SHIFT, factor)[: VOLUME.size(order), : VOLUME.size(order)]
        at = rig.expansion(POSE[None], VOLUME.origin, order)
        response = VOLUME.transmission(own, at.scattering, 1) @ own
        expansions[size, order] = relative(at.readings(at.source @ response[0, 0])[0], full)
    for order in (1, 2, 3):
        assert np.log2(expansions[0.4, order] / expansions[0.2, order]) == pytest.approx(
            order, abs=0.25
        )
    assert expansions[0.2, 3] < 2e-3
    assert expansions[0.1, 3] < 1e-3


@pytest.mark.parametrize(
    "limits",
    [
        [(-np.inf, np.inf)] * 2 + [(-np.inf, 1)],
        [(-np.inf, np.inf)] * 2 + [(-2, 1)],
        [(-3, 4), (-2, 3), (-2, 1)],
    ],
)
def test_no_current_crosses_a_wall(limits):
    box, pair = Box(np.array(limits, float)), np.array([[0.3, 0.1, 0.2], [-0.3, -0.2, -0.1]])
    for axis, wall in np.argwhere(np.isfinite(limits)):
        point = np.array([0.5, -0.4, 0.3])
        point[axis] = limits[axis][wall]
        ahead, behind = point + 1e-5 * np.eye(3), point - 1e-5 * np.eye(3)
        direct, mirrored = (
            (field(ahead, pair) - field(behind, pair)) @ [1, -1]
            for field in (potentials, box.potentials)
        )
        # A box's images are cut off nearer, and at one of its walls the field is nearly along it.
        closed = np.isfinite(limits).all()
        within = 0.05 * np.linalg.norm(direct) if closed else 0.01 * abs(direct[axis])
        assert abs((direct + mirrored)[axis]) < within


@pytest.mark.parametrize("where", [{"surface": 0.6}, {"box": (4, 4, 2)}])
@pytest.mark.slow
def test_a_rig_between_walls_agrees_with_the_full_solution(where):
    rig, mesh = Assembly.of(solids.setting(**where).request).main, find_solid("brick").form
    factor = VOLUME.factors(0.25, TURN)
    walls, added = SolidsSolver(rig, PlacedSolid(mesh, 0, SHIFT / 4, factor)).readings(POSE)
    brick = Catalogue.of(solids.dictionary()).shapes[2]
    tensor, at = (
        VOLUME.moved(brick.tensor, SHIFT / 4, factor),
        rig.expansion(POSE[None], VOLUME.origin, 4),
    )
    response = VOLUME.transmission(tensor, at.scattering, 1) @ tensor
    assert relative(at.readings(at.source @ response[0, 0])[0], added) < 5e-3
    assert relative(at.walls[0], walls) < 1e-4

    def nudged(step):
        turned = VOLUME.factors(1.0, step[3:]) @ VOLUME.attitudes(POSE)
        return rig.walls(np.array([*POSE[:3] + step[:3], *VOLUME.quaternions(turned)]))

    falls = [(nudged(-step) - nudged(step))[0] / 2e-4 for step in 1e-4 * np.eye(6)]
    assert relative(at.walls_by_pose[0, 0], falls) < 0.01
