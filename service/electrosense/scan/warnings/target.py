"""How the target differs from the shape that it is nearest to."""

from electrosense.recognition.candidates import Candidates
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.model_selection import Fit
from electrosense.scan.reporting import METAL, conductivity_at
from electrosense.wording import two_figures

# Thresholds.
NEARLY_PERFECT = 0.97  # (k − 1) / (k + 1), beyond which a conductivity is hardly known
UNFELT = 0.02  # Im k / (Re k + 1), which turns the phase by about as many radians


def alteration(catalogue: Catalogue, fit: Fit | None) -> str | None:
    """A clause on how the target may differ from a shape whose outline it has, if it does."""
    if fit is None or (altered := fit.altered) is None:
        return None
    shape, conductivity = catalogue.shapes[altered.shape], conductivity_at(float(altered.contrast))
    words = f"the outline of {shape.name}, with a conductivity of about "
    if abs(altered.contrast) > NEARLY_PERFECT:
        words += f"{METAL:g} (a metal's)" if altered.contrast > 0 else "0 (an insulator's)"
    else:
        words += two_figures(conductivity)
    susceptances = catalogue.susceptances(altered.contrast, altered.permittivity)
    if len(altered.responses) and susceptances.max() > UNFELT:
        words += f", and a permittivity of about {altered.permittivity:.2g} s"
    elif len(altered.responses):
        words += ", and no permittivity"
    if shape.size_precision:
        words += f", and is {_times_its_size(catalogue, altered)}"
    return words


def size_warnings(catalogue: Catalogue, fit: Fit | None) -> dict[str, str]:
    """If the best match is beyond the tolerance of its listed size."""
    if fit is None or not fit.is_listed or not fit.outside_its_size(catalogue):
        return {}
    size = _times_its_size(catalogue, fit.leader)
    return {"size": f"The best match is {size}, which is beyond its tolerance."}


def _times_its_size(catalogue: Catalogue, found: Candidates) -> str:
    ratio = catalogue.space.scales(found.factor) / catalogue.radii[found.shape]
    units = "" if 1 / 5 < ratio < 5 else " (is that in the scan's unit of length?)"
    return f"{ratio:.3g} times its listed size{units}"
