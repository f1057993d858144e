"""Which folds have a say in the choice of lam, and what the user is told of the others."""

from typing import NamedTuple

import numpy as np

from .._base.types import Floats
from .._losses.classes import ONE_CLASS
from .._losses.measures import GAINS
from .fold_paths import Outcome
from .follow import Failure

_OF_PAIRS = ("auc", "concordance")


class Votes(NamedTuple):
    #: Each measure and then the nonzeros, by lam and by fold. NaN for a fold that has no vote.
    scores: Floats
    #: The first that a path has reported, of those that count.
    failure: Failure | None
    #: For each fold, why it has no vote; or None.
    objections: list[str | None]
    warnings: list[str]


def votes_of(outcomes: list[Outcome], score: str) -> Votes:
    """A fold votes if it could be trained, and has a finite `score` at some lam."""
    scores, objections = np.array([outcome.scores for outcome in outcomes]).T, []
    for outcome, own in zip(outcomes, scores[0].T, strict=True):
        objections.append(outcome.objection or (None if np.isfinite(own).any() else _unscored(score)))
        # Where a voter's score has overflowed, that lam is its worst.
        own[:] = (
            np.nan if objections[-1] else np.where(np.isnan(own), -np.inf if score in GAINS else np.inf, own)
        )
    voters = [outcome for outcome, objection in zip(outcomes, objections, strict=True) if objection is None]
    warnings = [
        f"{_named([n for n, its in enumerate(objections) if its == objection], len(outcomes))} {objection}, "
        "and so no vote on lam"
        for objection in dict.fromkeys(filter(None, objections))
    ]
    if lacking := [n for n, outcome in enumerate(outcomes) if outcome.lacking]:
        warnings.append(
            f"{_named(lacking, len(outcomes))} no row of some class, such as "
            f"{outcomes[lacking[0]].lacking[0]!r}, to train on: the held-out loss there leaves that class out"
        )
    failure = next((outcome.failure for outcome in voters or outcomes if outcome.failure), None)
    return Votes(scores, failure, objections, warnings)


def unless_none_votes(objections: list[str | None], score: str) -> list[str]:
    """Refuses to go on without a vote, where the folds are at fault; otherwise gives the warning for it."""
    if None in objections:
        return []
    if set(objections) == {ONE_CLASS}:
        raise ValueError(f"cv leaves every fold with {ONE_CLASS}: each class needs rows in two folds")
    if score in _OF_PAIRS and _unscored(score) in objections:
        raise ValueError(f"no fold has the pairs of rows that score={score!r} needs: give fewer folds")
    return ["no fold has a vote, so the greatest lam is taken"]


def _unscored(score: str) -> str:
    return f"no pair of test rows for the {score}" if score in _OF_PAIRS else f"no finite {score}"


def _named(folds: list[int], total: int) -> str:
    numbers = ", ".join(str(number + 1) for number in folds[:5]) + ", ..." * (len(folds) > 5)
    return (
        f"fold {numbers} of {total} has"
        if len(folds) == 1
        else f"{len(folds)} of {total} folds ({numbers}) have"
    )
