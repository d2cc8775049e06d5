"""The flag --bands."""

import argparse

from ..errors import check_integer


def add_bands(parser: argparse.ArgumentParser) -> None:
    text = "the bands' edges, or else one width"
    parser.add_argument("--bands", type=int, nargs="+", metavar="L", help=text)


def band_option(arguments: argparse.Namespace) -> int | list[int] | None:
    """A width, or the edges, or None if the flag was not given."""
    from ..data.windows import check_edges

    if (bands := arguments.bands) is None:
        return None
    if len(bands) == 1:
        return check_integer(bands[0], "--bands", at_least=1)
    return check_edges(bands, "--bands").tolist()
