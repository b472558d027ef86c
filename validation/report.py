"""Markdown tables and figures, and the command that puts them in the manual."""

import argparse
import importlib
import pkgutil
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


def run(studies: Mapping[str, Study]) -> None:
    parser = argparse.ArgumentParser(description="Measure the figures of the manual.")
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"any of {', '.join(studies)}")
    parser.add_argument("--write", action="store_true", help="also update the pages and figures")
    args = parser.parse_args()
    if unknown := set(args.names) - set(studies):
        parser.error(f"there is no study {unknown.pop()!r}")
    for name in args.names or studies:
        for key, output in studies[name]().items():
            if isinstance(output, str):
                print(f"\n{output}\n", flush=True)
                if args.write:
                    _replace_block(key, output)
            elif args.write:
                output.savefig(DOCS / "figures" / f"{key}.png", dpi=130)


def _replace_block(key: str, content: str) -> None:
    block = re.compile(rf"<!-- {key} -->\n.*?<!-- end -->", flags=re.DOTALL)
    pages = {path: path.read_text(encoding="utf-8") for path in DOCS.glob("appendix/*.md")}
    marked = [path for path, text in pages.items() for _ in block.findall(text)]
    if len(marked) != 1:
        raise ValueError(f"The appendix must have one block marked <!-- {key} -->.")
    new = f"<!-- {key} -->\n\n{content}\n\n<!-- end -->"
    marked[0].write_text(block.sub(lambda _: new, pages[marked[0]]), encoding="utf-8")


def studies_of(package: str) -> dict[str, Study]:
    """The `STUDIES` of every module in a package."""
    modules = pkgutil.iter_modules(importlib.import_module(package).__path__, f"{package}.")
    names = [module.name for module in modules if not module.name.endswith("__main__")]
    found = [getattr(importlib.import_module(name), "STUDIES", {}) for name in names]
    return {name: study for studies in found for name, study in studies.items()}
