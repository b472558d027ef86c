"""Markdown tables and figures, and the command that puts them in the manual."""

import argparse
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parents[1] / "docs"

# A study gives tables and matplotlib figures, each under the name that the manual knows it by.
Study = Callable[[], Mapping[str, Any]]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    rule = ["---", *["--:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, rule, *rows))


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure  # the tests use the studies without drawing

    return Figure(figsize=(width, height), layout="constrained")


def run(studies: Mapping[str, Study], page: str) -> None:
    parser = argparse.ArgumentParser(description=f"Measure the figures of docs/{page}.")
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"any of {', '.join(studies)}")
    parser.add_argument("--write", action="store_true", help="also update the page and its figures")
    args = parser.parse_args()
    if unknown := set(args.names) - set(studies):
        parser.error(f"there is no study {unknown.pop()!r}")
    for name in args.names or studies:
        for key, output in studies[name]().items():
            if isinstance(output, str):
                print(f"\n{output}\n", flush=True)
                if args.write:
                    _replace_block(DOCS / page, key, output)
            elif args.write:
                output.savefig(DOCS / "figures" / f"{key}.png", dpi=130)


def _replace_block(path: Path, key: str, content: str) -> None:
    block = re.compile(rf"<!-- {key} -->\n.*?<!-- end -->", flags=re.DOTALL)
    new = f"<!-- {key} -->\n\n{content}\n\n<!-- end -->"
    text, count = block.subn(lambda _: new, path.read_text(encoding="utf-8"))
    if count != 1:
        raise ValueError(f"{path.name} must have one block marked <!-- {key} -->.")
    path.write_text(text, encoding="utf-8")
