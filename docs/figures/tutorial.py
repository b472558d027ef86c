"""Draws tutorial.png by running the tutorial's own code."""

import doctest
from pathlib import Path

HERE = Path(__file__).parent

if __name__ == "__main__":
    names: dict = {}
    for example in doctest.DocTestParser().get_examples((HERE.parent / "tutorial.md").read_text()):
        exec(example.source, names)
    names["figure"].savefig(HERE / "tutorial.png", dpi=100)
