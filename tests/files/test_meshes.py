"""Meshes as scanners and CAD export them."""

import manifold3d
import numpy as np
import pytest
import trimesh
from trimesh.creation import box, cylinder, icosphere

from electrosense import InputError
from electrosense.physics.solids.repair import closed_mesh
from electrosense_client.files.meshes import read_mesh
from electrosense_client.files.text import Source
from tests.harness.files import warned

FACES = 840
BALL, CUBE = icosphere(2), box((1, 1, 1))
TILT = trimesh.transformations.rotation_matrix(0.7, (1, 2, 3))
WRAPPED = "wrapped in a new skin"


def at(mesh, *shift, scale=1.0):
    return trimesh.Trimesh(scale * mesh.vertices + (shift or 0), mesh.faces, process=False)


def with_faces(mesh, faces):
    return trimesh.Trimesh(mesh.vertices, faces, process=False)


def read(folder, *parts):
    trimesh.util.concatenate(parts).export(folder / "part.stl")
    mesh = read_mesh(Source(folder / "part.stl"), FACES)
    closed_mesh(mesh.vertices, mesh.faces)  # The service must take it as it is.
    return mesh


def scrap(*shift):
    return at(trimesh.Trimesh(0.05 * np.eye(3), [[0, 1, 2]]), *shift)


EXACT = {
    "holes": ([with_faces(BALL, np.delete(BALL.faces, [0, 200], 0))], BALL.volume, "filled: 2"),
    "duplicates": ([BALL, with_faces(BALL, BALL.faces[:7])], BALL.volume, "duplicate.*: 7"),
    "two-sided": ([CUBE, with_faces(CUBE, CUBE.faces[:, ::-1])], 1, "duplicate.*: 12"),
    "overlap": ([CUBE, at(CUBE, 0.5, 0.5, 0.5)], 1.875, "2 parts"),
    "chain": ([CUBE, at(CUBE, 1.5, 0, 0), at(CUBE, 0.75, 0.5, 0)], 2.75, "3 parts"),
    "stacked": ([CUBE, at(CUBE, 0, 0, 0.75, scale=0.5)], 1.125, "2 parts"),
    "stud": ([CUBE, at(CUBE, 0.5, 0, 0, scale=0.08)], 1 + 0.08**3 / 2, "2 parts"),
    "shell": ([BALL, with_faces(at(BALL, scale=0.9), BALL.faces[:, ::-1])], BALL.volume, "inner"),
    "speck": ([BALL, at(CUBE, 1.3, 0, 0, scale=0.02)], BALL.volume, "specks removed: 1"),
    "far speck": ([BALL, scrap(90, 0, 0)], BALL.volume, "specks far.*: 1"),
    "scraps": ([BALL, scrap(1.2, 0, 0), scrap(0, 0, 0)], BALL.volume, "scraps.*: 2"),
}


@pytest.mark.parametrize(("parts", "volume", "warning"), EXACT.values(), ids=EXACT)
def test_a_flaw_is_mended_exactly_and_named(tmp_path, parts, volume, warning):
    with warned(warning):
        assert read(tmp_path, *parts).volume == pytest.approx(volume, rel=1e-5)


def test_flaws_together_are_each_named_and_the_solid_stays_in_place(tmp_path):
    holed = with_faces(BALL, BALL.faces[[*range(1, len(BALL.faces)), 5]])
    parts = [holed, at(CUBE, 1, 0, 0), at(CUBE, scale=0.3), scrap(0, 1.3, 0)]
    with warned("duplicate", "holes", "2 parts", "inner", "scraps"):
        mesh = read(tmp_path, *(at(part, 500, 0, 0, scale=20) for part in parts))
    assert (mesh.vertices[:, 0].min(), mesh.vertices[:, 0].max()) == pytest.approx((480, 530))


def cracked():
    """One face is split along an edge and its neighbour is not, as where CAD's patches meet."""
    a, b, c = CUBE.faces[0]
    vertices = [*CUBE.vertices, CUBE.vertices[[a, b]].mean(axis=0)]
    return trimesh.Trimesh(vertices, [*CUBE.faces[1:], [a, 8, c], [8, b, c]])


def sunk_post():
    post = cylinder(0.25, 1, sections=64)
    return at(with_faces(post, post.faces[post.face_normals[:, 2] > -0.5]), 0, 0, 0.5)


def drilled():
    solid = manifold3d.Manifold.cube((1, 1, 1), center=True)
    for x, y in np.mgrid[-0.4:0.41:0.08, -0.4:0.41:0.08].reshape(2, -1).T:
        solid -= manifold3d.Manifold.cylinder(2, 0.005, 0.005, 4).translate((x, y, -1))
    skin = solid.to_mesh()
    return trimesh.Trimesh(skin.vert_properties, skin.tri_verts)


ROUGH = {
    "crack": (lambda: [cracked()], 1),
    "shared face": (lambda: [CUBE, at(CUBE, 1, 0, 0)], 2),
    "hairline gap": (lambda: [CUBE, at(CUBE, 1.0005, 0, 0)], 2),
    "open end inside": (lambda: [CUBE, sunk_post()], 1 + np.pi / 32),
    "tunnels": (lambda: [drilled()], 1),
}


@pytest.mark.slow
@pytest.mark.parametrize(("parts", "volume"), ROUGH.values(), ids=ROUGH)
def test_what_cannot_be_mended_exactly_is_wrapped(tmp_path, parts, volume):
    with warned(WRAPPED, f"{WRAPPED}|duplicate"):
        mesh = read(tmp_path, *(part.copy().apply_transform(TILT) for part in parts()))
    assert mesh.volume == pytest.approx(volume, rel=0.02)


def notched_prism():
    outline = [(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 0)]
    lines = [f"v {x} {y} {z}" for z in (0, 1) for x, y in outline]
    lines += [f"f {n + 1} {(n + 1) % 6 + 1} {(n + 1) % 6 + 7} {n + 7}" for n in range(6)]
    return "\n".join([*lines, "f 1 6 5 4 3 2", "f 7 8 9 10 11 12"])


UNSOUND = {
    "bowl": ([with_faces(BALL, BALL.faces[BALL.triangles_center[:, 2] < 0.6])], "is open"),
    "no lid": ([with_faces(CUBE, CUBE.faces[CUBE.face_normals[:, 2] < 0.5])], "is open"),
    "sheet": ([scrap(0, 0, 0)], "is open"),
    "two": ([BALL, at(CUBE, 3, 0, 0)], "2 pieces that do not touch"),
    "two close": ([CUBE, at(CUBE, 1.02, 0, 0)], "2 pieces that do not touch"),
    "two and a speck": ([cracked(), at(CUBE, 3, 0, 0), scrap(1, 1, 1)], "2 pieces"),
}


@pytest.mark.parametrize(("parts", "cause"), UNSOUND.values(), ids=UNSOUND)
def test_what_is_not_one_solid_is_refused_with_no_word_of_repairs(tmp_path, parts, cause):
    with warned(), pytest.raises(InputError, match=f"part.stl: .*{cause}"):
        read(tmp_path, *parts)


def test_a_folded_polygon_is_not_wrapped_into_another_shape(tmp_path):
    (tmp_path / "a.obj").write_text(notched_prism())
    with pytest.raises(InputError, match="export it as triangles"):
        read_mesh(Source(tmp_path / "a.obj"), FACES)


@pytest.mark.parametrize(
    ("name", "warning", "volume", "width"),
    [
        ("ball_pinhole.stl", "holes filled: 1", BALL.volume, 2),
        ("two_overlapping_parts.stl", "2 parts", 2.252, 2.7),
        pytest.param(
            "rim_with_tunnels.ply", f"{WRAPPED}|rims", 9.82e-4, 0.1, marks=pytest.mark.slow
        ),
    ],
)
def test_exported_files(faults, name, warning, volume, width):
    with warned(warning):
        mesh = read_mesh(Source(faults / "files" / name), FACES)
    assert mesh.volume == pytest.approx(volume, rel=0.02 if WRAPPED in warning else 1e-3)
    assert np.ptp(mesh.vertices[:, 0]) == pytest.approx(width, rel=0.03)


def textured_obj():
    lines = ["mtllib a.mtl", *(f"v {x} {y} {z} 1 0 0" for x, y, z in CUBE.vertices), "vt 0 0"]
    for number, face in enumerate(CUBE.faces + 1):
        lines += [f"usemtl m{number // 6}", "f " + " ".join(f"{n}/1" for n in face) + " # side"]
    return "\n".join(lines).encode()


def relative_obj():
    """Each face follows its own three vertices, and counts back to them."""
    faces = ("".join(f"v {x} {y} {z}\n" for x, y, z in each) for each in CUBE.triangles)
    return "".join(f"{corners}f -3 -2 \\\n-1\n" for corners in faces).encode()


def textured_ply():
    head = (
        "ply\nformat ascii 1.0\ncomment Gehäuse\nelement vertex 8\n"
        + "".join(f"property float {name}\n" for name in "xyzst")
        + "element face 12\nproperty list uchar int vertex_indices\n"
        + "property list uchar float texcoord\nend_header\n"
    )
    vertices = "".join(f"{x} {y} {z} 0 1\n" for x, y, z in CUBE.vertices)
    faces = "".join(f"3 {a} {b} {c} 6 0 0 0 1 1 1\n" for a, b, c in CUBE.faces)
    return (head + vertices + faces).encode("cp1252")


BINARY, TEXT = CUBE.export(file_type="stl"), CUBE.export(file_type="stl_ascii")
DIALECTS = {
    "textured.obj": textured_obj(),
    "relative.obj": relative_obj(),
    "textured.ply": textured_ply(),
    "padded.stl": BINARY + bytes(2),
    "header.stl": "solid Gehäuse".encode("cp1252").ljust(80) + BINARY[80:],
    "named.stl": TEXT.replace("solid", "solid vertex Gehäuse").encode("cp1252"),
}


@pytest.mark.parametrize("name", DIALECTS)
def test_names_textures_and_materials_are_passed_over(tmp_path, name):
    (tmp_path / name).write_bytes(DIALECTS[name])
    with warned():
        assert read_mesh(Source(tmp_path / name), FACES).volume == pytest.approx(1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(BINARY[:-30], "holds 11 faces, and its header says 12"), (TEXT[:-99].encode(), "cut off")],
    ids=["binary", "text"],
)
def test_a_file_that_is_cut_off_is_not_taken_for_one_with_a_hole(tmp_path, content, cause):
    (tmp_path / "a.stl").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_mesh(Source(tmp_path / "a.stl"), FACES)
