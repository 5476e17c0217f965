"""The complete electrode model on a circle, by other means than the product's.

Galerkin's method, with a current that is constant on each of many graded strips. The circle's
Neumann function is Σ cos kθ / πk inside and outside alike, and twice integrated it is Clausen's
function. A disc about the same middle only changes each mode's weight.
"""

import numpy as np
from scipy.special import zeta

STRIPS, MODES = 72, 200


def _clausen(angles):
    """Σ cos kθ / k³, less its value at 0."""
    t = np.abs((angles + np.pi) % (2 * np.pi) - np.pi) + 1e-300
    n = np.arange(22, 0, -1)
    series = np.polyval(zeta(2 * n) / (n * (2 * n + 1) * (2 * n + 2)), (t / (2 * np.pi)) ** 2)
    return t**2 * (np.log(t) / 2 - 0.75 - series * (t / (2 * np.pi)) ** 2)


def impedance(bearings, arcs, contact, ratio=0.0, conductivity=1.0):
    """Voltages for unit currents, on a circle of radius 1. `arcs` are the electrodes' widths.

    The water ends at a concentric circle, of `ratio` times or over the radius.
    """
    even = np.linspace(0, 1, STRIPS + 1)
    graded = even**3 / (even**3 + (1 - even) ** 3) - 0.5
    edges = np.asarray(bearings)[:, None] + np.outer(arcs, graded)
    widths, count = np.diff(edges).ravel(), len(edges)
    primitive = _clausen(edges.ravel()[:, None] - edges.ravel()).reshape(*edges.shape * 2)
    matrix = np.diff(np.diff(primitive, axis=1), axis=3).reshape(len(widths), -1) / np.pi

    k = np.arange(1, MODES + 1)
    echo = (1 - conductivity) / (1 + conductivity) * ratio ** (2.0 * k)
    waves = np.diff(np.exp(1j * edges[..., None] * k), axis=1).reshape(len(widths), -1) / k
    matrix += ((waves * (2 * echo / (1 - echo) / (np.pi * k))) @ waves.conj().T).real
    matrix = matrix / np.outer(widths, widths) + np.diag(contact / widths)

    gather = np.kron(np.eye(count), np.ones(STRIPS))
    system = np.block([[matrix, -gather.T], [gather, np.zeros((count, count))]])
    return np.linalg.solve(system, np.eye(len(system), count, -len(widths)))[len(widths) :]


def driven(impedances, drive):
    """Each electrode's voltage and current. Voltages are from their mean if none is imposed."""
    if "currents" in drive:
        voltages = impedances @ drive["currents"]
        return voltages - voltages.mean(), np.array(drive["currents"], float)
    held = [n for n, voltage in enumerate(drive["voltages"]) if voltage is not None]
    ones = np.ones((len(held), 1))
    system = np.block([[impedances[np.ix_(held, held)], ones], [ones.T, np.zeros((1, 1))]])
    *flowing, level = np.linalg.solve(system, [*(drive["voltages"][n] for n in held), 0])
    currents = np.zeros(len(impedances))
    currents[held] = flowing
    return impedances @ currents + level, currents
