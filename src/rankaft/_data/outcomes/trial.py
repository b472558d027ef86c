"""A randomised trial with time on and off treatment, and the times it would have had without."""

from __future__ import annotations

import re
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._support.messages import Argument, in_rows, quoted
from ..._support.typing import Bools, Floats, Ints
from ..columns.reader import Labels

# Of a time plus the median time. Seven digits, as in a file or a float32, leave less than this.
_ROUND_OFF = 1e-6
_LAST_DIGITS = 1e-12  # by which a failure at the very end of follow-up may seem to lie past it
_PLAIN = 2.5  # standard errors between the arms' exposures: chance gives that once in 80
_LARGEST_EXPONENT = 300  # beyond which times would overflow; ranks stop changing long before
_CONTROL = re.compile(r"placebo|control|standard|conventional|usual|observation", re.IGNORECASE)
_UNITS = "Check that both are in one unit, and counted from randomisation."


class Outcome(NamedTuple):
    time: Floats
    event: Bools


@dataclass(frozen=True, eq=False)
class Trial:
    """Each field has a value for each patient."""

    time: Floats
    event: Bools
    experimental: Bools
    treated_time: Floats
    censor_time: Floats  # infinite for no recensoring
    modifier: Floats

    @cached_property
    def switched(self) -> Bools:
        """Who spent any time otherwise than as allocated."""
        return self.treated_time != self.time * self.experimental

    @cached_property
    def _horizon(self) -> Floats:
        """`censor_time` in an arm where anyone switched. The other needs no recensoring."""
        arms = [self.switched[self.experimental == arm].any() for arm in (False, True)]
        return np.where(np.where(self.experimental, arms[1], arms[0]), self.censor_time, np.inf)

    def untreated(self, beta: float) -> Outcome:
        """U(β) = time off treatment + exp(−β × modifier) × time on it, recensored.

        The limit is the least that U(β) could be at `censor_time`, so that being censored does
        not depend on the treatment that was taken.
        """
        rate = self._rate(beta)
        time = self.time - self.treated_time + rate * self.treated_time
        limit = self._horizon * np.minimum(rate, 1)
        return Outcome(np.minimum(time, limit), self.event & (time <= limit * (1 + _LAST_DIGITS)))

    def as_allocated(self, beta: float) -> Outcome:
        """Had the control arm never been treated, and the experimental arm throughout."""
        time, event = self.untreated(beta)
        if self.switched[self.experimental].any():
            return Outcome(np.where(self.experimental, time / self._rate(beta), time), event)
        return Outcome(np.where(self.experimental, self.time, time), event)

    def take(self, rows: Ints) -> Trial:
        return Trial(*(getattr(self, field.name)[rows] for field in fields(self)))

    def _rate(self, beta: float) -> Floats:
        return np.exp(np.clip(-beta * self.modifier, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def checked_trial(
    time: Floats, event: Bools, arm: Labels, treated: Floats, censor: Floats, modifier: Floats
) -> tuple[Trial, tuple[Any, Any], list[UserWarning]]:
    """The trial, the labels of its control and experimental arms, and cautions."""
    slack = _ROUND_OFF * (time + np.median(time))
    for name, fault, wrong in (
        ("time", "is not positive", time <= 0),
        ("treated_time", "is negative", treated < -slack),
        ("treated_time", "is longer than the follow-up", treated > time + slack),
        ("censor_time", "is before the observed time", censor < time - slack),
        ("modifier", "is negative", modifier < 0),
    ):
        if wrong.any():
            raise ValueError(Argument(name) + f" {fault} " + in_rows(wrong) + ".")
    nearer_end = time * (treated > time / 2)
    treated = np.where(np.abs(treated - nearer_end) <= slack, nearer_end, treated)
    code, cautions = _experimental_code(arm, treated / time)
    if not (modifier * treated).any():
        raise ValueError(Argument("modifier") + " is zero for everyone who was treated.")
    trial = Trial(time, event, arm.codes == code, treated, np.maximum(censor, time), modifier)
    arms = arm.levels[1 - code], arm.levels[code]
    return trial, arms, cautions + _likely_mistakes(trial, arms, slack)


def _likely_mistakes(trial: Trial, labels: tuple[Any, Any], slack: Floats) -> list[UserWarning]:
    faults, failed = [], trial.event
    share, arm = trial.treated_time / trial.time, trial.experimental
    # The time before a crossover, or only that after it, makes the arms change places.
    named = _named_control(labels)
    seems_control = share[arm].mean() < 0.5 if named is None else named == 1
    if seems_control and trial.switched.any() and not share[~arm].any():
        faults.append(
            f"Arm {labels[0]!r} was never treated, so {labels[1]!r} is taken for the experimental "
            "arm. If that is wrong, so is the estimate's sign: " + Argument("treated_time") + " "
            "must be all the time on the new treatment in both arms, not the time before switching."
        )
    if trial.treated_time.max() == 1 <= trial.time.min():
        faults.append(
            Argument("treated_time") + " runs from 0 to 1. If it is the share of follow-up on "
            "treatment, multiply it by the time."
        )
    # Units differ by a factor of four or more. In one unit, someone comes near each bound.
    elif share.max() < 1 / 3:
        faults.append(
            Argument("treated_time") + f" is at most {share.max():.1%} of anyone's time. {_UNITS}"
        )
    if not failed.all() and 0 < (reached := np.max(trial.time / trial.censor_time)) < 1 / 3:
        faults.append(
            f"No one was followed for over {reached:.1%} of their " + Argument("censor_time") + ", "
            f"so recensoring may do nothing. {_UNITS}"
        )
    # Recensoring is fair only at limits that could have been known at randomisation.
    if np.mean(trial.censor_time[failed] <= (trial.time + slack)[failed]) > 0.5:
        faults.append(
            Argument("censor_time") + " is the observed time for most who failed, which biases "
            "the estimate. It should be when their follow-up would have ended."
        )
    arms = [np.isfinite(trial.censor_time) & (trial.experimental == arm) for arm in (False, True)]
    values = [[set(trial.modifier[a & (trial.switched == s)]) for s in (False, True)] for a in arms]
    if any(len(kept) == 1 and others and not kept & others for kept, others in values):
        faults.append(
            Argument("modifier") + " depends on who switched, which biases recensoring. Give "
            "everyone in an arm the value that they would have had on switching."
        )
    return [UserWarning(fault) for fault in faults]


def _named_control(labels: tuple[Any, Any]) -> int | None:
    """Which label reads as a control's, if either does: "standard" beside "standard + drug"."""
    if set(labels) == {0, 1}:
        return labels.index(0)
    marks = [(len(_CONTROL.findall(text)), -len(text)) for text in map(str, labels)]
    return marks.index(max(marks)) if max(marks)[0] else None


def _experimental_code(arm: Labels, share: Floats) -> tuple[int, list[UserWarning]]:
    """The arm with plainly the greater `share` of its follow-up on treatment."""
    if len(arm.levels) != 2:
        message = Argument("arm") + f" must have two groups, but has {quoted(arm.levels)}"
        if len(arm.levels) > 2:
            rare = ~np.isin(arm.codes, np.argsort(-np.bincount(arm.codes), kind="stable")[:2])
            message += ", with others than the two commonest " + in_rows(rare)
        raise ValueError(message + ".")
    groups = [share[arm.codes == code] for code in (0, 1)]
    means = [float(group.mean()) for group in groups]
    error = sum(group.var() / len(group) for group in groups) ** 0.5
    code, gap = int(means[1] > means[0]), abs(means[1] - means[0])
    if gap > max(_PLAIN * error, _ROUND_OFF):
        return code, []
    alike = (
        f"There is no clear difference in exposure between the arms: {arm.levels[0]!r} spent "
        f"{means[0]:.1%} of its follow-up on treatment, and {arm.levels[1]!r} {means[1]:.1%}. "
    )
    if gap > _ROUND_OFF and (arm.levels[1 - code], arm.levels[code]) == (0, 1):
        taken = f"{arm.levels[code]!r} is taken for the experimental arm. Expect a wide interval."
        return code, [UserWarning(alike + taken)]
    raise ValueError(
        alike
        + "The estimate rests on that difference. Check that "
        + Argument("treated_time")
        + " is the time on the experimental treatment in both arms. If the difference is real "
        "though small, code " + Argument("arm") + " as 1 for the more exposed and 0 for the other."
    )
