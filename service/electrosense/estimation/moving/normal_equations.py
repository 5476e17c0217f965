"""The normal equations of a block of frames, assembled without ever forming the whole Jacobian.

The shared unknowns' columns are of four kinds, and each kind has a structure that keeps it cheap:

    the CGPT's entries        G ⊗ s, so their products are a Kronecker sum
    columns made of rows      the echo, the walls' gain, the level and most shared nuisances
    one unknown a reading     diagonal
    frequency components      the data of the other frequencies, carried along
"""

import numpy as np

from electrosense.arrays import Real, apply, summed_outer
from electrosense.estimation.moving.linearisation import Linearisation
from electrosense.estimation.moving.unknowns import BY_ECHO, BY_WALL_GAIN, LEVEL, LOCAL, RESIDUAL
from electrosense.inference.gaussian import Gaussian
from electrosense.inference.mixed_model import MixedModel
from electrosense.model.cgpt_gaussian import COMPONENTS
from electrosense.model.layout import CGPT, ECHO, WALL_GAIN
from electrosense.model.nuisances.reading_gains import ReadingGains
from electrosense.model.packed import cgpt_information, pack_weights, packed_products


def normal_equations(linearised: Linearisation, weights: Real) -> MixedModel:
    """The model of a change from the linearisation point, with a prior mean of zero.

    `weights`, of shape (F,), holds the inverse variance of each frame's readings.
    """
    unknowns, products = linearised.unknowns, linearised.products
    names = [ECHO, WALL_GAIN, *(each.name for each in unknowns.shared_with_rows), LEVEL]
    of_rows, by_rows = unknowns.where(*names), _by_rows(linearised)

    # First the products of each frame's rows with the residual and with every shared column.
    coupling = np.empty((*products.shape[:2], 1 + sum(unknowns.blocks.values())))
    coupling[..., 0], with_shared = products[..., RESIDUAL], coupling[..., 1:]
    with_shared[..., of_rows] = products @ by_rows
    with_shared[..., unknowns.where(CGPT)] = linearised.with_cgpt(slice(None))
    with_shared[..., unknowns.of_readings] = _rows_with_readings(linearised)
    if linearised.measurements.component_count:
        with_shared[..., unknowns.where(COMPONENTS)] = _rows_with_components(linearised)
    coupling *= weights[:, None, None]

    information = _among_the_other_columns(linearised, weights)
    information[of_rows] = summed_outer(by_rows, with_shared)
    information[:, of_rows] = information[of_rows].T
    vector = with_shared[:, RESIDUAL].sum(axis=0)
    if unknowns.gains:
        _leave_the_mean_gain(
            linearised, unknowns.gains, information, information.T, vector, with_shared
        )
    local_information = products[:, LOCAL, LOCAL] * weights[:, None, None]
    shared = Gaussian(information, vector, blocks=unknowns.blocks)
    return MixedModel(shared, local_information, coupling[:, LOCAL], np.zeros(len(shared)))


def _by_rows(linearised: Linearisation) -> Real:
    """(F, r, columns): the columns that are made of rows, as combinations of each frame's."""
    of_nuisances = linearised.by_shared
    by_rows = np.zeros((*linearised.products.shape[:2], of_nuisances.shape[2] + 3))
    by_rows[:, BY_ECHO, 0] = by_rows[:, BY_WALL_GAIN, 1] = 1
    by_rows[:, LOCAL, 2:-1] = of_nuisances
    by_rows[:, LOCAL.start + linearised.unknowns.level, -1] = 1
    return by_rows


def _rows_with_readings(linearised: Linearisation) -> Real:
    """(F, r, unknowns), for the nuisances that have one unknown a reading."""
    by_channel, scales = linearised.by_channel.swapaxes(1, 2), linearised.reading_scales
    products = by_channel[:, :, None] * scales.swapaxes(0, 1)[:, None]
    return np.asarray(products.reshape(*products.shape[:2], -1))


def _rows_with_components(linearised: Linearisation) -> Real:
    """(F, r, K)."""
    measurements = linearised.measurements
    products = (linearised.rows @ measurements.component_products.mT).sum(axis=1)
    errors = linearised.reading_errors(linearised.point.shared)
    products[:, RESIDUAL] -= apply(measurements.components, errors).sum(axis=1)
    return np.asarray(products)


def _among_the_other_columns(linearised: Linearisation, weights: Real) -> Real:
    """(n, n): the information among the columns that are not made of rows, and 0 elsewhere."""
    measurements, unknowns = linearised.measurements, linearised.unknowns
    cgpt, components = unknowns.where(CGPT), unknowns.where(COMPONENTS)
    readings, scales = unknowns.of_readings, linearised.reading_scales
    source, field = measurements.source, measurements.field
    weighted = scales * weights[:, None, None]

    information = np.zeros((sum(unknowns.blocks.values()),) * 2)
    weighted_source = source * np.sqrt(weights)[:, None, None]
    information[cgpt, cgpt] = cgpt_information(weighted_source, measurements.gram)
    if scales.size:
        # Summed over the frames, reading (d, c) has scale · s[d] ⊗ G[c] with the CGPT.
        scaled = weighted.transpose(0, 2, 3, 1)[..., None, :] * source.transpose(1, 2, 0)[:, None]
        outer = scaled @ measurements.basis[:, :, field].transpose(1, 3, 0, 2)
        information[readings, cgpt] = pack_weights(outer).reshape(-1, unknowns.layout.entries)
        information[cgpt, readings] = information[readings, cgpt].T
        # Two such nuisances are coupled only within one reading.
        pairs = np.einsum("ifdc,jfdc->idcj", weighted, scales).reshape(len(scales), -1, len(scales))
        diagonals = pairs[..., None] * np.eye(pairs.shape[1])[:, None]
        information[readings, readings] = diagonals.reshape(scales[:, 0].size, -1)
    if count := measurements.component_count:
        with_cgpt = packed_products(source, measurements.component_products[..., field])
        with_readings = np.einsum("ifdc,fdkc->kidc", weighted, measurements.components)
        with_each_other = measurements.component_gram.sum(axis=1)
        information[components, cgpt] = np.tensordot(weights, with_cgpt, 1)
        information[components, readings] = with_readings.reshape(count, -1)
        information[components, components] = np.tensordot(weights, with_each_other, 1)
        information[:, components] = information[components].T
    return information


def _leave_the_mean_gain(linearised: Linearisation, own: ReadingGains, *products: Real) -> None:
    """Subtract signal / N from the columns of the N readings' gains, on each array's last axis.

    The signal is the columns of the CGPT and the echo times their estimates, so this needs only
    products that are already there.
    """
    unknowns = linearised.unknowns
    signal, gains = unknowns.where(CGPT, ECHO), unknowns.where(own.name)
    share = linearised.point.shared[signal] / unknowns.blocks[own.name]
    for each in products:
        each[..., gains] -= (each[..., signal] @ share)[..., None]
