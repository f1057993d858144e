"""From a table to a model, and from that to predictions: for Python and the command alike."""
