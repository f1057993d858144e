"""`python -m fpa_rs` is the `fpa-rs` command."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())
