"""The command's words for the remedies that the library's messages carry as values."""

from .._support.messages import Argument, Option, Phrase

_PHRASES = {
    Phrase.SCORE_INTERVALS: "--interval score",
    Phrase.SCORE_SUMMARY: "--interval score",
    Phrase.SCORE_ANOVA: "--anova score",
    Phrase.SCORE_TEST: "--anova score",
    Phrase.COMPARE: "--predict with --compare",
    Phrase.LACK_OF_FIT: "--lack-of-fit",
    Phrase.FROM_FORMULA: "--formula",
    Phrase.FROM_INTERVALS: "--lower and --upper",
    Phrase.NEEDS_LOG_TIME: "cannot be used with --no-log-time",
    Phrase.PREDICT_INSTEAD: "predictions instead, without --compare",
    Phrase.RATIO_OF_MEDIANS: "the ratio of two medians from --predict",
    Phrase.BETTER_DRAWS: "Raise --resamples, or use",
    Phrase.MAKE_MISSING: "empty their cells",
    Phrase.AS_NAN: "",
    Phrase.CHOSEN_REFERENCE: "--reference",
    Phrase.COMPARED_ROWS: "The rows are",
    Phrase.X_HAS: "the model has",
    Phrase.OF_X: "",
    Phrase.TIME_OR_X: "time or the covariates",
    # The command has no starting value, and no penalised fit.
    Phrase.ANOTHER_START: "",
    Phrase.OR_PENALIZE: "",
    Phrase.PENALIZE: "Choose with --covariates",
}
_SWITCHES = {
    Option("log_time", False): "--no-log-time",
    Option("missing", "drop"): "--drop-missing",
}
_OTHER_NAMES = {"n_draws": "resamples", "n_resamples": "resamples"}


def as_flags(remedy: Phrase | Option | Argument) -> str:
    if isinstance(remedy, Phrase):
        return _PHRASES[remedy]
    flag = f"--{_OTHER_NAMES.get(remedy.name, remedy.name).replace('_', '-')}"
    if isinstance(remedy, Argument) or remedy.value is ... or remedy.value is True:
        return flag
    value = str(remedy).partition("=")[2].strip('"').lower()
    return _SWITCHES.get(remedy, f"{flag} {value}")
