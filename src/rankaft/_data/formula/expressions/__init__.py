"""The expressions inside a formula: their syntax, their functions and their values."""
