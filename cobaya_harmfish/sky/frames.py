"""The frames of the sky, and the rotations between them."""

from functools import cache

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggestion

_SPELLINGS = {
    "equatorial": ("icrs", "fk5", "j2000", "celestial", "cel", "equ", "c", "q"),
    "galactic": ("gal", "g"),
    "ecliptic": ("ecl", "e"),
}
_BLOCK = 1 << 16


def parse_frame(value: object, where: str) -> str:
    """Return "equatorial", "galactic" or "ecliptic" for any usual name of these frames."""
    word = str(value).strip().lower()
    for frame, others in _SPELLINGS.items():
        if word == frame or word in others:
            return frame
    # A supergalactic frame is not a misspelt galactic one.
    advice = suggestion("" if "super" in word else value, _SPELLINGS)
    raise InputError(f"{where}: unknown frame '{value}'. {advice}")


@cache
def rotation(source: str, target: str) -> Array:
    """The matrix (3, 3) that takes a column vector in the frame `source` to the frame `target`.

    The equatorial frame is the ICRS, and the ecliptic is the mean one of J2000. None of them
    turns with the Earth, so astropy downloads nothing.
    """
    matrix = np.eye(3)
    if source != target:
        from astropy import coordinates

        frames = {
            "equatorial": coordinates.ICRS,
            "galactic": coordinates.Galactic,
            "ecliptic": coordinates.BarycentricMeanEcliptic,
        }
        axes = frames[source](coordinates.CartesianRepresentation(matrix))
        matrix = np.array(axes.transform_to(frames[target]()).cartesian.xyz.value)
    matrix.flags.writeable = False
    return matrix


def unit_vectors(theta: Array, phi: Array) -> Array:
    """The directions (3, n) at colatitudes `theta` and longitudes `phi`, in radians."""
    sine = np.sin(theta)
    return np.array([sine * np.cos(phi), sine * np.sin(phi), np.cos(theta)])


def rotate(theta: Array, phi: Array, source: str, target: str) -> tuple[Array, Array]:
    """Colatitudes and longitudes in radians, in the frame `target`, with phi in [0, 2 pi)."""
    theta, phi = (np.array(angle, float, order="C") for angle in np.broadcast_arrays(theta, phi))
    if source != target:
        thetas, phis = theta.reshape(-1), phi.reshape(-1)
        for start in range(0, theta.size, _BLOCK):
            part = slice(start, start + _BLOCK)
            x, y, z = rotation(source, target) @ unit_vectors(thetas[part], phis[part])
            thetas[part], phis[part] = np.arctan2(np.sqrt(x * x + y * y), z), np.arctan2(y, x)
    np.mod(phi, 2 * np.pi, out=phi)
    phi[phi == 2 * np.pi] = 0  # a tiny negative angle rounds up
    return theta, phi
