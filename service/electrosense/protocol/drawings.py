"""A scan's bodies, tank and shapes, thinned for a page or a figure to draw."""

import cmath

import numpy as np
import shapely

from electrosense.arrays import Complex, as_pairs, pair
from electrosense.model.targets.shape import Shape
from electrosense.physics.body import Body
from electrosense.physics.curve import Curve
from electrosense.physics.electrodes import Electrodes
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.cells import Patch
from electrosense.physics.solids.hull import Hull
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.views import ellipsoid_mesh, shadow, sketched, wireframe
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.solids.wall_electrodes import WallElectrodes
from electrosense.protocol.foxglove import Lines
from electrosense.protocol.resources import BodyDrawing, Drawings, Facets, Silhouette
from electrosense.recognition.dictionary import Catalogue, Dictionary
from electrosense.scan.intake import Intake
from electrosense.schema.reports import Finding, Pair, Verdict
from electrosense.schema.requests import ShapeSpec
from electrosense.schema.solids import BoxSpec

TOLERANCE = 0.003  # of the radius


def _thinned(points: Complex, scale: complex, origin: complex = 0) -> list[Pair]:
    ring = shapely.simplify(shapely.LinearRing(as_pairs(points)), TOLERANCE)
    return [pair(origin + scale * complex(*point)) for point in ring.coords[:-1]]


def _facets(mesh: Mesh, scale: float) -> Facets:
    return Facets(vertices=(scale * mesh.vertices.round(4)).tolist(), faces=mesh.faces.tolist())


def found_outlines(verdict: Verdict, dictionary: Dictionary) -> list[Lines]:
    """In the world: each object's best match, or else its sketch or its ellipsoid."""

    def outline(found: Finding) -> Lines:
        if found.best_match is None or found.scale is None:
            if solid := found.ellipsoid:
                edges = np.array(wireframe(ellipsoid_mesh(np.array(solid.semi_axes))))
                pose = np.array([[*solid.position, *solid.orientation]])
                return list(VOLUME.placed(pose, edges)[0].tolist())
            return found.sketch or []
        shape = Catalogue.of(dictionary).shapes[dictionary.names.index(found.best_match)]
        if isinstance(shape.form, Mesh):
            pose = np.array([[*found.position, *(found.orientation or ())]])
            edges = found.radius * np.array(wireframe(sketched(shape.form)))
            return list(VOLUME.placed(pose, edges)[0].tolist())
        turn = cmath.rect(found.scale * shape.radius, found.angle or 0)
        return _thinned(shape.form.points, turn, complex(*found.position))

    return list(map(outline, verdict.targets))


def silhouette(listed: Shape | ShapeSpec, form: Curve | Mesh, radius: float) -> Silhouette:
    form = sketched(form) if isinstance(form, Mesh) else form
    return Silhouette(
        name=listed.name,
        conductivity=listed.conductivity,
        permittivity=listed.permittivity,
        outline=_thinned(shadow(form) if isinstance(form, Mesh) else form.points, radius),
        mesh=_facets(form, radius) if isinstance(form, Mesh) else None,
    )


def _body(intake: Intake, orbit: int) -> BodyDrawing:
    rig, unit = intake.rig(orbit), intake.unit
    drives, unused = len(rig.used), np.flatnonzero(~rig.used).tolist()
    if isinstance(rig.sensor, Hull):
        mesh = rig.sensor.mesh
        patches = [mesh.take(mesh.labels == n) for n in range(mesh.labels.max() + 1)]
        return BodyDrawing(
            outline=_thinned(shadow(sketched(mesh)), unit),
            organ=None,
            drives=drives,
            unused=unused,
            mesh=_facets(sketched(mesh), unit),
            patches=[_facets(patch, unit) for patch in patches],
        )
    if isinstance(rig.sensor, WallElectrodes):
        plates = [_plate(intake, each) for each in rig.sensor.patches]
        return BodyDrawing(outline=[], organ=None, drives=drives, unused=unused, patches=plates)
    sensor, origin = rig.contour, 0 if rig.moves else intake.centre
    contacts = sensor.contacts if isinstance(sensor, Electrodes) else ()
    return BodyDrawing(
        outline=_thinned(sensor.edge, unit) if rig.moves else [],
        organ=pair(sensor.organ * unit) if isinstance(sensor, Body) else None,
        electrodes=[[pair(origin + unit * point) for point in each] for each in contacts],
        drives=drives,
        unused=unused,
    )


def _plate(intake: Intake, patch: Patch) -> Facets:
    """In the world, with faces either way round so that it shows from both sides."""
    points = intake.centre + intake.unit * np.vstack([patch.face.points(patch.middle), patch.rim()])
    corners = np.arange(1, len(points))
    fan = np.column_stack([0 * corners, corners, np.roll(corners, -1)])
    return Facets(vertices=points.tolist(), faces=np.vstack([fan, fan[:, ::-1]]).tolist())


def _tank(intake: Intake) -> list[Pair] | None:
    """Its outline from above, unless its walls are a box's."""
    if isinstance(walls := intake.request.tank, BoxSpec):
        return _thinned(PLANE.around(256), walls.radius) if walls.radius else None
    tank = intake.rig(-1).tank
    return _thinned(tank.edge, intake.unit, intake.centre) if tank else None


def _area(intake: Intake) -> list[Pair] | None:
    if intake.region is None:
        return None
    centre = complex(*intake.in_world(intake.space.origin)[:2])
    return _thinned(intake.region.outline, intake.unit, centre)


def drawings(intake: Intake, dictionary: Dictionary) -> Drawings:
    box = intake.request.tank
    return Drawings(
        centre=intake.in_world(intake.space.origin),
        box=box if isinstance(box, BoxSpec) else None,
        tank=_tank(intake),
        area=_area(intake),
        body=_body(intake, -1),
        frequencies=intake.request.frequencies or [],
        orbit_bodies=[
            _body(intake, n) if orbit.sensor else None
            for n, orbit in enumerate(intake.request.orbits)
        ],
        shapes=[
            silhouette(each, each.form, each.radius) for each in Catalogue.of(dictionary).shapes
        ],
    )
