"""What a scan reports. Lengths are in the user's units and angles in radians."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from electrosense.schema.fields import Ignorance, Inverse, Method, Scores

State = Literal["collecting", "ambiguous", "identified", "unknown"]
Pair = tuple[float, float]
Place = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]  # with z, if it has one
Orientation = Annotated[
    tuple[float, float, float, float] | None,
    Field(description="Of a solid, as qx, qy, qz, qw: the least turn among those that look alike"),
]
Matrix = list[list[float]]
Sketch = Annotated[
    list[Pair] | None,
    Field(description="An outline in the world, drawn with no dictionary; null once identified"),
]
SketchPosition = Annotated[Pair | None, Field(description="Its centroid")]
SketchConductivity = Annotated[float | None, Field(description="Relative to the water")]


class Report(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="null")


class Bba(Report):
    masses: dict[str, float]
    ignorance: float = Field(description="Mass on the whole dictionary")
    conflict: float = Field(description="Mass on the empty set")


class Descriptors(Report):
    """What the paper's pipeline concludes: each orbit's CGPT, its descriptors, and their fusion."""

    best_match: str | None = Field(description="Null when they cannot tell")
    betp: dict[str, float]
    bba: Bba


class Target(Report):
    """world = position + scale · e^(i·angle) · (outline − its centroid).

    A solid is turned by its `orientation`, and has no angle.
    """

    position: Place
    scale: float
    radius: float = Field(description="From the centroid to the farthest point")
    angle: float | None = Field(description="From 0 up to `angle_period`")
    angle_period: float | None = Field(
        description="The turn that leaves the shape alike; 0 for a disc"
    )
    orientation: Orientation = None
    symmetries: int | None = Field(None, description="Turns that leave a solid alike, if finite")
    axis: Place | None = Field(None, description="In the world, if any turn about it does")
    position_error: Place
    scale_error: float
    angle_error: float | None = Field(description="For a solid, about its least known axis")
    conductivity: float | None = Field(None, description="As listed, or as found if that is any")
    contrast_error: float | None = Field(None, description="Of (k − 1) / (k + 1), if k was found")
    permittivity: float | None = Field(None, description="In seconds: as listed, or as found")
    permittivity_error: float | None = Field(None, description="If it was found")


class Tone(Report):
    """The mean of the first-order CGPT's diagonal at one frequency, as real and imaginary part."""

    frequency: float
    measured: Pair = Field(description="Over what a baseline shows, and the shared gain")
    best_match: Pair | None


class Ellipsoid(Report):
    """The one that has a solid's first-order CGPT, if it is of the same material."""

    semi_axes: tuple[float, float, float] = Field(description="The longest first")
    orientation: tuple[float, float, float, float] = Field(
        description="As qx, qy, qz, qw. It turns x, y and z to those three axes"
    )
    position: Place = Field(description="Of its middle")
    semi_axes_error: tuple[float, float, float]
    axis_error: float = Field(description="Of the longest one's direction; 1 if that may be any")


class Finding(Report):
    """One object. Its pose is its best match's, as in `Target`, or else its sketch's."""

    id: int = Field(1, description="It stays the same through the scan")
    state: State
    reason: str
    best_match: str | None
    betp: dict[str, float]
    position: Place
    radius: float
    conductivity: float | None
    permittivity: float | None = None
    scale: float | None = None
    angle: float | None = None
    orientation: Orientation = None
    position_error: Place | None = None
    scale_error: float | None = None
    angle_error: float | None = None
    sketch: Sketch = None
    sketch_position: SketchPosition = None
    sketch_conductivity: SketchConductivity = None
    stranger: float | None = Field(None, description="The probability that no shape is this one's")
    spectrum: list[Tone] = Field([], description="One for each of the scan's frequencies")
    descriptors: Descriptors | None = Field(None, description="Of an object that the search found")
    ellipsoid: Ellipsoid | None = Field(None, description="Of a solid, as are all that follow")
    volume: float | None = Field(None, description="The named shape's, or else the ellipsoid's")
    volume_error: float | None = None
    contrast: float | None = Field(
        None, description="(k − 1) / (k + 1): −1 insulates, 1 is a metal"
    )
    contrast_error: float | None = None
    cgpt: Matrix | None = Field(
        None, description="As measured, about the ellipsoid's middle and in its axes; null if named"
    )
    cgpt_error: Matrix | None = None


class Waypoint(Report):
    frames: int = Field(description="How many the scan had then")
    time: float | None = Field(description="As that frame gave it")
    position: Place
    angle: float | None = Field(
        description="Unwrapped. It ends at the target's angle, or else at 0. A solid has none"
    )
    orientation: tuple[float, float, float, float] | None = Field(
        None, description="Of a solid. It ends at the target's, or else at its ellipsoid's"
    )


class Advice(Report):
    action: Literal["keep_circling", "go_closer", "keep_measuring", "enough", "search", "approach"]
    message: str
    radius: float | None = Field(None, description="For `go_closer`: from the centre to the pose")
    centre: Place | None = Field(None, description="A better centre, if the target is well off it")
    waypoint: tuple[float, ...] | None = Field(
        None, description="The next pose, in a frame's form; null with `enough`"
    )


class Caution(Report):
    code: str
    message: str


class Response(Report):
    """What the instrument multiplies one frequency's readings by."""

    frequency: float
    gain: float = Field(description="Over the declared gain")
    phase: float = Field(description="A lag is negative")


class Calibration(Report):
    """What the data say of the instrument. Null is what they do not say, or not yet."""

    gain: float | None = Field(None, description="Over the declared gain")
    gain_error: float | None = Field(None, description="If it was found from the target")
    baseline_mismatch: float | None = Field(
        None, description="The share of the baseline that the model cannot reproduce"
    )
    baseline_level: float | None = Field(None, description="Now, over when it was recorded")
    baseline_drift: float | None = Field(None, description="The range of that level")
    channel_offset: float | None = Field(None, description="The RMS of the readings' own zeros")
    channel_gain: float | None = Field(
        None, description="The spread of the readings' own gains, on a mesh or if uneven"
    )
    path_scale: float | None = Field(
        None, description="The poses' distances over the true ones, if they differ"
    )
    path_offset: float | None = Field(None, description="How far the walls show the path to be off")
    position_drift: float | None = Field(None, description="How far the position strayed")
    model_error: float | None = Field(None, description="In use, over the target's signal")
    responses: list[Response] = Field([], description="One for each of the scan's frequencies")


class Verdict(Report):
    state: State
    reason: str
    best_match: str | None = Field(description="Null while collecting and when unknown")
    betp: dict[str, float]
    bba: Bba
    target: Target | None = Field(description="From `fit`, when there is a best match")
    advice: Advice
    warnings: list[Caution]
    calibration: Calibration = Calibration()
    stranger: float | None = Field(
        None, description="The probability that no shape is the target's"
    )
    sketch: Sketch = None
    sketch_position: SketchPosition = None
    sketch_conductivity: SketchConductivity = None
    targets: list[Finding] = Field([], description="The strongest first, which the rest describe")
    track: list[Waypoint] = Field([], description="Of a target that moves past a still sensor")
    spectrum: list[Tone] = Field([], description="One for each of the scan's frequencies")
    descriptors: Descriptors | None = Field(
        None, description="Whatever the `method`. Null only from a server that predates the field"
    )
    covered: float | None = Field(
        None, description="The share of the `area` that has been searched"
    )
    method: Method
    frames: int = Field(description="How many frames this verdict reflects")


class Conditioning(Report):
    rank: int
    columns: int
    condition: float | None = Field(description="With columns scaled; null below full rank")


class ComplexCgpt(Report):
    frequency: float
    real: Matrix
    imaginary: Matrix


class OrbitStatus(Report):
    frames: int
    order: int
    cgpt: Matrix | None = Field(description="About the centre, by the chosen inverse")
    cgpt_error: Matrix | None = Field(description="Standard errors of `cgpt`")
    cgpts: list[ComplexCgpt] = Field([], description="The first one's real part is `cgpt`")
    bba: Bba
    wild_frames: int = Field(description="Stored, but left out of the estimates")
    suspect_receptors: list[int] = Field(description="Left out of the estimates; from 0")
    radius: float | None
    angle_covered: float
    snr: float | None = Field(description="Signal power over noise power, for one reading")
    resolving_order: int
    sources: Conditioning = Field(description="Of S")
    receptors: Conditioning = Field(description="Of the latest frame's G")
    pose_sigma: Pair | None = Field(description="In use: as declared, or more if the data say so")


class Status(Report):
    frames: int = Field(description="Frames accepted")
    wild_frames: int
    frozen_frames: int = Field(0, description="Of the wild ones: repeats that should have differed")
    silent_frames: int = Field(0, description="Of the wild ones: those with no signal in them")
    baseline_frames: int
    suspect_receptors: list[int]
    method: Method
    inverse: Inverse
    ignorance: Ignorance
    scores: Scores = "plain"  # all that a server that predates the field has
    searching: bool = Field(False, description="Whether the verdict is from the search")
    verdict: Verdict
    orbits: list[OrbitStatus]


class DetectionMap(Report):
    """Where something is, seen from above. Rows run along x, and follow each other along y."""

    origin: Place = Field(description="x and y of the middle of the first row's first cell")
    cell: float = Field(description="The side of each")
    scores: list[list[float | None]] = Field(
        description="The χ² that an object there explains, negated if it insulates; null if dry"
    )
    threshold: float = Field(description="The size of a score that noise all but never reaches")
    covered: list[list[float | None]] | None = Field(
        None, description="The share of each that has been searched; null outside the `area`"
    )


class OrbitMatrices(Report):
    """An orbit's large matrices, in the user's units."""

    sources: Matrix = Field(description="S: a row for each frame and drive that the g-inverse uses")
    pseudoinverse: Matrix = Field(description="S†")
    covariance: Matrix | None = Field(description="Of `cgpt` flattened row by row")
