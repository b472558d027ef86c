"""The usual analysis of each bundled data set, as the flags that it stands for."""

from __future__ import annotations

import argparse
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Example:
    covariates: tuple[str, ...]
    outcome: dict[str, str] = field(default_factory=lambda: {"time": "time", "event": "status"})
    subjects: str | None = None
    recurrent: bool = False


_LATE_ENTRY = {"entry": "entry", "time": "time", "event": "event"}
EXAMPLES = {
    "veteran": Example(("trt", "celltype", "karno", "diagtime", "age", "prior")),
    "pbc": Example(
        ("age", "edema", "bili", "albumin"), {"time": "time", "event": "status", "event_value": "2"}
    ),
    "stanford2": Example(("age",)),
    "channing": Example(("male",), _LATE_ENTRY),
    "heart": Example(("age", "surgery", "transplant"), _LATE_ENTRY, "subject"),
    "cgd": Example(("treated", "age", "autosomal"), _LATE_ENTRY, "subject", recurrent=True),
    "bcdeter": Example(("chemotherapy",), {"lower": "lower", "upper": "upper"}),
}


def with_example(args: argparse.Namespace, *, needs_outcome: bool) -> argparse.Namespace:
    """The arguments, with the example's wherever the user gave none."""
    example = EXAMPLES[args.example]
    usual: dict[str, object] = {"subjects": example.subjects, "recurrent": example.recurrent}
    if needs_outcome:
        usual |= example.outcome
    if args.causes:
        usual.pop("event_value", None)
    if not args.formula:
        groups = (args.strata, args.clusters)
        usual["covariates"] = [name for name in example.covariates if name not in groups]
    given = vars(args)
    return argparse.Namespace(**given | {key: given[key] or usual[key] for key in usual})
