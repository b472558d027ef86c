"""Encoders to and from plain JSON values, which hold no row of the data and no code.

The form is permanent: what one release wrote, every later one must read with the same meaning.
"""

from .encoders import read_encoder, write_encoder
from .plain import write_labels

__all__ = ["read_encoder", "write_encoder", "write_labels"]
