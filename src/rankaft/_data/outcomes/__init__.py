"""Each kind of observed time, checked."""
