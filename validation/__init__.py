"""Studies that check the library against theory and the paper: ``python -m validation``."""
