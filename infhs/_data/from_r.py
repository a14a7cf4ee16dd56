"""What R's values become on their way through reticulate."""

import sys

MISSING_INTEGER = -(2**31)
MISSING_TEXT = "NA"  # which in Python may be a label, such as North America


def is_called_from_r() -> bool:
    """reticulate loads this module of its own when it starts Python."""
    return "rpytools" in sys.modules
