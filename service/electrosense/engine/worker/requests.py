"""What the server needs of a request, which it gets without ever holding a large one parsed."""

from dataclasses import dataclass

from electrosense.protocol.resources import DictionaryCard
from electrosense.schema.requests import DictionarySpec, ScanRequest, ShapeSpec, parse, parse_json
from electrosense.settings import Settings
from electrosense.storage.archive import digest

# A request of up to this many bytes is parsed in about 10 ms, and so on the event loop.
SMALL_REQUEST = 2**18
# Within these, an exact verdict takes about 0.1 s and setting a sensor up no longer. They only
# spare the shared workers what is sure to be slow: whatever else overruns there is interrupted.
FEW_SHAPES, FEW_SENSORS, FEW_OUTLINE_POINTS = 32, 3, 2048
FEW_RECEPTORS, FEW_ELECTRODE_READINGS = 1024, 256
# A verdict from one pose takes about a second for each thousand readings.
MANY_STILL_READINGS = 1024


@dataclass(frozen=True)
class Shapes:
    """A dictionary, as it is stored."""

    content: bytes
    card: DictionaryCard

    @classmethod
    def of(cls, spec: DictionarySpec) -> "Shapes":
        content, names = spec.model_dump_json().encode(), [shape.name for shape in spec.shapes]
        card = DictionaryCard(
            name=spec.name, digest=digest(content), shapes=names, dimension=spec.dimension
        )
        return cls(content, card)

    @classmethod
    def read(cls, body: bytes, settings: Settings) -> "Shapes":
        spec = parse_json(DictionarySpec, body)
        settings.check_dictionary(spec)
        return cls.of(spec)

    @classmethod
    def joined(cls, name: str, content: bytes | None, shape: bytes, settings: Settings) -> "Shapes":
        """The shapes of a stored dictionary, if there is one, and one more."""
        earlier = parse_json(DictionarySpec, content).shapes if content else []
        spec = parse(
            DictionarySpec, {"name": name, "shapes": [*earlier, parse_json(ShapeSpec, shape)]}
        )
        settings.check_dictionary(spec)
        return cls.of(spec)


def checked_shape(body: bytes, _: Settings) -> bytes:
    """The limits are a dictionary's, and are checked once the shape has joined one."""
    parse_json(ShapeSpec, body)
    return body


@dataclass(frozen=True)
class NewScan:
    id: str | None
    name: str | None
    content: bytes  # the request as it is stored: with no id, and only its dictionary's name
    digest: str  # of that
    dimension: int
    dictionary: str | Shapes

    @classmethod
    def read(cls, body: bytes, settings: Settings) -> "NewScan":
        request = parse_json(ScanRequest, body)
        settings.check_scan(request)
        dictionary: str | Shapes
        if isinstance(request.dictionary, str):
            name = dictionary = request.dictionary
        else:
            settings.check_dictionary(request.dictionary)
            name, dictionary = request.dictionary.name, Shapes.of(request.dictionary)
        stored = request.model_copy(update={"id": None, "dictionary": name})
        content, dimension = stored.model_dump_json().encode(), request.sensor.dimension
        return cls(request.id, request.name, content, digest(content), dimension, dictionary)


@dataclass(frozen=True)
class Cost:
    """What a stored request says of the work that its scan will take."""

    rigs: str | None  # None if they are cheap, and else a digest that is equal for equal ones
    in_plane: bool = False  # and so with no hull, which takes seconds and much memory
    alone: bool = False  # whether it is too slow even for scans like it to wait for
    needs_scene_fit: bool = False  # whether it is sure to need a scene fit

    @classmethod
    def of(cls, content: bytes, content_digest: str) -> "Cost":
        if len(content) > SMALL_REQUEST:
            return cls(content_digest, alone=True)
        request = parse_json(ScanRequest, content)
        drives, channels = request.sensor.layout
        readings = drives * channels
        own_sensors = sum(orbit.sensor is not None for orbit in request.orbits)
        in_open_plane = (
            request.sensor.dimension == 2 and request.tank is None and request.area is None
        )
        is_small = readings <= (FEW_RECEPTORS if drives == 1 else FEW_ELECTRODE_READINGS)
        is_plain = len(request.sensor.outline or ()) <= FEW_OUTLINE_POINTS
        is_cheap = in_open_plane and is_small and is_plain and own_sensors <= FEW_SENSORS
        return cls(
            None if is_cheap and not request.frequencies else _rigs_digest(request),
            in_plane=request.sensor.dimension == 2,
            alone=drives > 1 and readings > MANY_STILL_READINGS,
            needs_scene_fit=request.stands_still or (request.most_targets > 1 and not request.area),
        )


def _rigs_digest(request: ScanRequest) -> str:
    # A wall in the plane, or one with electrodes, is solved about the scan's centre.
    is_solved = isinstance(request.tank, list) or request.stands_still
    walls = {"tank", "centre"} if is_solved else set()
    rigs = request.model_dump_json(include={"sensor", "orbits", "frequencies", *walls})
    return digest(rigs.encode())


def is_small_dictionary(content: bytes) -> bool:
    """Whether a stored one is quick to build and to fit."""
    if len(content) > SMALL_REQUEST:
        return False
    spec = parse_json(DictionarySpec, content)
    return spec.dimension == 2 and len(spec.shapes) <= FEW_SHAPES
