from . import awkward, designs, limits, paper
from .report import run

STUDIES = {
    "paper": paper.study,
    "intervals": paper.intervals,
    "ties": limits.ties,
    "rounded": limits.rounded_times,
    "small": limits.small_samples,
    "cauchy": limits.cauchy_errors,
    "designs": designs.study,
    "fdr": designs.false_discoveries,
    "awkward": awkward.study,
}

if __name__ == "__main__":
    run(STUDIES, "validation.md")
