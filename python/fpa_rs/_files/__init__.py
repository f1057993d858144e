"""Data files, as `load` reads them."""
