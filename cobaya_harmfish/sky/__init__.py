"""Catalogues, maps and masks, and the spectra measured from them."""
