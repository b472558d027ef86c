"""Studies that check the library against theory and the paper. Run from the project root."""
