"""How a parameter file did on held-out data, and whether it did better than another by more than chance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.algebra import Array
from .rehearsal import GapScore, Misses

CLEAR = 2.0  # standard errors by which a gain must stand out
BLOCKS = 8  # of the held-out time, whose scatter gives those
_TAILS = 5.0  # Student's degrees of freedom: a few wild samples must not decide
_TIE, _FAR_BETTER, _LARGE = 0.01, -0.1, -0.35  # logs of the errors' ratio
_LIVE_TIE = 0.05  # the same with the sensors live, where a model has little to add
_CALMER = 0.2  # of the time
_AS_LIKELY = 0.05  # nats


class Outages(NamedTuple):
    """Of one length. The errors are the RMS angles at their ends, in rad."""

    length: float  # s
    number: int
    held: float  # the error of holding the attitude
    coasted: float  # and of holding the rate
    error: float
    std: float  # that the covariance claims
    nis: float  # 3 is honest


class Difference(NamedTuple):
    """Of one file's cost from another's, with its standard error."""

    mean: float
    std: float

    def is_clear_gain(self) -> bool:
        """A large one counts though one block holds it, as it may the only hard manoeuvre."""
        return self.mean < -CLEAR * self.std or self.mean < _LARGE

    def may_be_within(self, most: float) -> bool:
        return self.mean <= max(most, CLEAR * self.std)


class Costs(NamedTuple):
    """At the ends of one set of gaps: on all blocks, and then without each block in turn."""

    log_errors: Array
    surprises: Array  # the negative log-likelihood of the reading

    @classmethod
    def of(cls, misses: Misses, blocks: Array) -> "Costs":
        """`blocks` has the block of each gap."""
        if not len(misses.errors):
            return cls(*np.full((2, BLOCKS + 1), np.nan))
        sizes, nis = np.linalg.slogdet(misses.covariances)[1], np.abs(misses.nis())
        each = [np.square(misses.errors).sum(axis=1), 0.5 * sizes + 0.5 * (_TAILS + 3) * np.log1p(nis / _TAILS)]
        used = blocks[misses.scored] != np.arange(-1, BLOCKS)[:, np.newaxis]
        used[~used.any(axis=1)] = True
        squares, surprises = each @ used.T / used.sum(axis=1)
        return cls(0.5 * np.log(squares + 1e-300), surprises)

    @classmethod
    def mean(cls, sets: Sequence["Costs"], weights: Sequence[float]) -> "Costs":
        return cls(*np.average(sets, 0, weights)) if sets else cls(*np.full((2, BLOCKS + 1), np.nan))

    def error_over(self, other: "Costs") -> Difference:
        """The log of the errors' ratio."""
        return _jackknifed(self.log_errors - other.log_errors)

    def surprise_over(self, other: "Costs") -> Difference:
        return _jackknifed(self.surprises - other.surprises)


def _jackknifed(values: Array) -> Difference:
    return Difference(float(values[0]), math.sqrt(BLOCKS - 1) * float(values[1:].std()))


def troubled_fraction(track: Array) -> float:
    """Of the time, in which the filter reports that its inputs disagree."""
    return float(np.nanmean(track["troubled"]))


class Score(NamedTuple):
    gaps: GapScore  # of the motion's sensor, over the fit's own horizon
    outages: list[Outages]
    short: Costs  # of those gaps
    blind: Costs  # the mean over those and the outages of all lengths
    live: list[Costs]  # against the attitude sensor, if any, with the others heard: its next sample, then a later one
    track: Array  # a table of summaries through the whole recording, with every sensor heard

    def is_no_worse_than(self, other: "Score") -> bool:
        """In outages. Errors that tie leave it to the likelihood, which also judges the covariance."""
        more, chance = self.blind.error_over(other.blind)
        ties = more <= np.clip(0.5 * chance, _TIE, _LIVE_TIE) and self.gaps.share <= other.gaps.share * math.exp(_TIE)
        return more < _FAR_BETTER or (ties and self.blind.surprise_over(other.blind).mean <= _AS_LIKELY)

    def clearly_beats(self, other: "Score") -> bool:
        """In outages at large, or in short ones at no clear cost in the others."""
        blind = self.blind.error_over(other.blind)
        return blind.is_clear_gain() or (self.short.error_over(other.short).is_clear_gain() and blind.may_be_within(0))

    def tracks_as_well_as(self, other: "Score") -> bool:
        """By the attitude sensor. Its next samples are many, so chance is no excuse for those.

        A noise that allows for lasting errors makes each sample less likely, which far less trouble makes up for.
        """
        is_calmer = troubled_fraction(self.track) < troubled_fraction(other.track) - _CALMER
        pairs = list(zip(self.live, other.live, strict=True))
        return all(own.error_over(theirs).mean <= _LIVE_TIE for own, theirs in pairs[:1]) and all(
            own.error_over(theirs).may_be_within(_LIVE_TIE)
            and (is_calmer or own.surprise_over(theirs).may_be_within(_AS_LIKELY))
            for own, theirs in pairs
        )
