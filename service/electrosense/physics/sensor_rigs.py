"""The kinds of rig: a dipole in a skin, and electrodes with their circuit."""

from functools import cached_property

import numpy as np

from electrosense.arrays import Real, times
from electrosense.physics.body import Body
from electrosense.physics.boundary import Reflector
from electrosense.physics.echoes import Echoes, Walls
from electrosense.physics.electrodes import Electrodes
from electrosense.physics.expansion import Expansion
from electrosense.physics.rig import Changes, Rig, Setting
from electrosense.physics.solids.container import Container
from electrosense.physics.solids.hull import Hull
from electrosense.physics.solids.single_ring import SingleRing
from electrosense.physics.solids.wall_electrodes import WallElectrodes
from electrosense.physics.sources import Sources
from electrosense.physics.wiring import Circuit, Wiring


class DipoleRig(Rig):
    sensor: Body

    def __init__(self, body: Body, wall: Walls | None, water_conductivity: float) -> None:
        super().__init__(body, wall)
        self.used = np.ones((1, len(body.open_water)), bool)
        self.potential_unit = body.strength / body.unit
        per_length = body.unit if body.measures == "current" else water_conductivity
        self.reading_unit = self.potential_unit / per_length

    @cached_property
    def baseline(self) -> Real:
        return np.asarray(self.sensor.open_water[None])

    def _expansion(self, sensor: Reflector, echoes: Echoes, clearance: Real) -> Expansion:
        # `potential` is the target's own, so no echo adds to it.
        hears = self.sensor.measures == "current"
        sensed = (echoes.field if hears else echoes.direct)[:, None]
        readout, many = sensor.readout.T, len(sensor.readout) > len(sensor.points)
        walls = np.zeros((len(clearance), 1, 1))
        if self.wall and hears:
            walls = times(echoes.echo, readout)
        return Expansion(
            source=times(echoes.field, sensor.drives.T).mT,
            scattering=echoes.scattering[:, None],
            sensed=sensed if many else times(sensed, readout),
            walls=walls,
            walls_by_pose=hears * times(echoes.walls_by_pose(np.ones((1, 1, 1))), readout),
            clearance=clearance,
            receiver=sensor if many else None,
        )


class ElectrodeRig(Rig):
    sensor: Electrodes | Hull | WallElectrodes

    def __init__(
        self,
        electrodes: Electrodes | Hull | WallElectrodes,
        wall: Walls | None,
        wiring: Wiring,
        poorer: Real | float = 0.0,
    ) -> None:
        """`poorer` is added to each contact's impedance, as a resistance in series."""
        super().__init__(electrodes, wall)
        self.wiring, self._poorer = wiring, poorer
        self.approximate = isinstance(electrodes, Hull)
        self.used, self.common_mode = wiring.used, wiring.common_mode
        self.reads_driven_electrodes = bool((wiring.used & (wiring.driven @ wiring.touches)).any())
        self.gain_groups = wiring.imposes_voltages.astype(int)
        self.reading_unit, self.potential_unit = wiring.reading_unit, wiring.strength

    @cached_property
    def impedance(self) -> Real:
        return np.asarray(self.sensor.impedance + np.diag(self._poorer / self.sensor.widths))

    @cached_property
    def _alone(self) -> Circuit:
        return self.wiring.close(self.impedance[None])

    @cached_property
    def baseline(self) -> Real:
        return np.asarray(self._alone.readings[0])

    def in_deep_water(self) -> Real | None:
        if not isinstance(self.sensor, Electrodes):
            return None
        # On the wall of a half-space a potential falls as 1 / r, and a disc's own is π / its width.
        middles = self.sensor.contacts.mean(axis=1)
        distances = np.abs(middles[:, None] - middles) + np.diag(self.sensor.widths / np.pi)
        return np.asarray(self.wiring.close(1 / distances[None]).readings[0])

    def by_contacts(self) -> Real:
        if not isinstance(self.sensor, Electrodes):
            return super().by_contacts()
        # By reciprocity a change adds ∫ δz j j′, of the drive's current and the channel's.
        driven = self.sensor.moments @ self._alone.currents[0].T
        read = self.sensor.moments[:, None] @ self._alone.readout[0].mT
        products = np.einsum(
            "med,ndec->mnedc", driven, np.broadcast_to(read, (3, driven.shape[2], *read.shape[2:]))
        )
        return np.array(
            [products[0, 0], products[1, 1], products[2, 2], products[0, 2] + products[2, 0]]
        )

    @property
    def _drive_strengths(self) -> Real:
        return np.asarray(self._alone.currents[0])

    def by_setting(self, setting: Setting) -> Real:
        currents, readout = self._alone.currents[0], self._alone.readout[0]
        match setting:
            case Setting.CONTACTS:
                densities = currents / self.sensor.widths
                if self.common_mode is None and not self.wiring.imposes_voltages.any():
                    # A contact then alters its own electrode's voltage alone. Uneven gains would
                    # also show it in the model's zero of voltage, which is not the instrument's.
                    readout = readout * self.wiring.touches.T
                return np.asarray(densities[:, None] * readout).transpose(2, 0, 1)
            case Setting.PLACES if isinstance(self.sensor, Electrodes):
                voltages = (self.sensor.impedance_by_shifts @ currents.T).T
                return np.asarray(readout @ voltages).transpose(2, 0, 1)
            case Setting.SURFACE if isinstance(self.sensor, WallElectrodes):
                if (by_surface := self.sensor.impedance_by_surface) is not None:
                    voltages = (currents @ by_surface)[..., None]
                    return np.asarray(readout @ voltages).transpose(2, 0, 1)
            case Setting.ELECTRODE_GAINS:
                return np.asarray(
                    self._alone.sensed[0].T[:, :, None] * self.wiring.weights.T[:, None]
                )
            case Setting.CHANNEL_GAINS:
                return np.asarray(np.eye(len(self.baseline.T))[:, None] * self.baseline)
            case Setting.DRIVE_GAINS:
                return np.asarray(np.eye(len(currents))[:, :, None] * self.baseline)
        return super().by_setting(setting)

    def adjusted(self, changes: Changes) -> tuple[Rig, Changes]:
        sensor, wiring, made = self.sensor, self.wiring, dict(changes)
        if Setting.CONTACTS in made:
            made[Setting.CONTACTS] = np.maximum(made[Setting.CONTACTS], -sensor.contact_impedance)
        if Setting.PLACES in made and isinstance(sensor, Electrodes):
            made[Setting.PLACES] = made[Setting.PLACES].clip(*sensor.room_to_move)
            sensor = sensor.moved(made[Setting.PLACES])
        if Setting.SURFACE in made and isinstance(sensor, WallElectrodes):
            made[Setting.SURFACE] = made[Setting.SURFACE].clip(-sensor.least_depth, 1)
            sensor = sensor.raised(float(made[Setting.SURFACE][0]))

        def gains(setting: Setting, count: int) -> Real:
            return np.asarray(np.exp(made.get(setting, np.zeros(count)).clip(-9, 9)))

        wiring = wiring.adjusted(
            gains(Setting.DRIVE_GAINS, len(self.used)),
            gains(Setting.ELECTRODE_GAINS, len(sensor.widths)),
            gains(Setting.CHANNEL_GAINS, len(self.used.T)),
        )
        return type(self)(sensor, self.wall, wiring, made.get(Setting.CONTACTS, 0.0)), made

    @property
    def common_voltages(self) -> Real:
        if self.wiring.reads_current or self.wiring.common_mode is not None:
            return super().common_voltages
        voltages = self._alone.sensed[0]
        return np.asarray(voltages.mean(axis=1) - voltages.min(axis=1))

    def _expansion(self, sensor: Reflector, echoes: Echoes, clearance: Real) -> Expansion:
        circuit, readout = self._alone, sensor.readout.T
        if self.wall:
            circuit = self.wiring.close(self.impedance + times(echoes.echo, readout).mT)
        floating = times(echoes.field, readout)
        each = floating[:, None]
        walls = circuit.readings - self.baseline
        return Expansion(
            source=-circuit.currents @ floating.mT,
            scattering=echoes.scattering[:, None] + each @ circuit.admittance @ each.mT,
            sensed=each @ circuit.readout.mT,
            walls=np.broadcast_to(walls, (len(clearance), *self.baseline.shape)),
            walls_by_pose=times(echoes.walls_by_pose(circuit.currents), readout)
            @ circuit.readout.mT,
            clearance=clearance,
        )


class ContainerRig(ElectrodeRig):
    """Electrodes on the walls of a box or a cylinder."""

    sensor: WallElectrodes

    @property
    def container(self) -> Container:
        return self.sensor.walls

    def places(self, pose: Real) -> Real:
        return self.sensor.places

    def about_the_places(self, pose: Real) -> Expansion:
        """It has no R, which would take far longer than the rest."""
        circuit, voltages = self._alone, self.sensor.voltages_of_dipoles
        nothing = np.zeros((len(voltages), 1, 1, 1))
        return Expansion(
            source=-circuit.currents @ voltages.mT,
            scattering=nothing,
            sensed=voltages[:, None] @ circuit.readout.mT,
            walls=np.broadcast_to(nothing[:, 0], (len(voltages), *self.baseline.shape)),
            walls_by_pose=nothing[:, :, :0],
            clearance=self.sensor.distances(self.sensor.places),
        )

    @cached_property
    def single_ring(self) -> SingleRing | None:
        """Electrodes that are all on one flat wall have no water behind their plane."""
        ring, walls = SingleRing.through(self.sensor.middles, self.sensor.rim), self.container
        return ring if ring and walls.distances(ring.middle) > walls.nearest else None

    def by_contacts(self) -> Real:
        return self.sensor.contact_products(self._alone.currents[0], self._alone.readout[0])

    def _echoes_of_the_sensor(self, sensor: Reflector, poses: Real, sources: Sources) -> Echoes:
        return self.sensor.echoes(sensor, poses, sources)
