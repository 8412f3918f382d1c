"""Values and names as they appear in labels."""

import numpy as np


def value_name(value: object) -> str:
    """A level, time or group as it appears in a label: 2.0 is '2'."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        value = float(value)
        if value.is_integer() and abs(value) < 1e16:
            return str(int(value))
        # A number that was stored in single precision, as Stata does, has seven good digits.
        if abs(value) < 1e38 and float(np.float32(value)) == value:
            return str(np.float32(value))
        return f"{value:.15g}"
    return str(value)


def printable(text: str) -> str:
    """Replace line breaks and control characters, which would steer a terminal or break XML."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
