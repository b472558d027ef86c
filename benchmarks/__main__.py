from validation.report import run

from . import evaluation, peers, scaling

STUDIES = {
    "peers": peers.whole_fits,
    "evaluation": evaluation.one_evaluation,
    "scaling": scaling.growth,
    "threads": scaling.threads,
    "designs": scaling.designs,
    "many": scaling.many_outcomes,
    "import": scaling.import_time,
}

if __name__ == "__main__":
    run(STUDIES, "performance.md")
