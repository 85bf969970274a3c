"""The theorems about one model, with one set of names for them all."""

from __future__ import annotations

from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.proofs.outcome import KINDS, Outcome
from kompart.analysis.proofs.search.guide import Guide
from kompart.analysis.proofs.writing import Scribe, parts_of_model
from kompart.render.blocks import Block, Heading, Sentence, say
from kompart.render.formatters.parts import with_definitions
from kompart.render.formatters.theorems.outcomes import Telling, told
from kompart.render.formatters.theorems.wording import title
from kompart.render.words import phrase


class Collection:
    def __init__(self, analysis: ModelAnalysis) -> None:
        self.analysis, self.theorems = analysis, analysis.theorems
        self._scribes: dict[Guide, Scribe] = {}
        self._tellings: dict[Outcome, Telling] = {}

    def telling(self, outcome: Outcome) -> Telling:
        if outcome.guide and outcome.guide not in self._scribes:
            self._scribes[outcome.guide] = Scribe(
                self.analysis, outcome.guide, next(iter(self._scribes.values()), None)
            )
        scribe = self._scribes[outcome.guide] if outcome.guide else None
        return self._tellings.setdefault(outcome, Telling(outcome, scribe))

    def blocks(self, kind: str, with_proof: bool) -> list[Block]:
        special = self.telling(self.theorems.at_zeros[kind]) if self.theorems.at_zeros else None
        return told(self.telling(self.theorems[kind]), special, self.theorems.zeros, with_proof)

    def covers_own_values(self, kind: str) -> bool:
        """Whether it is proved at the model's values, if only as the case in which some parameters are 0."""
        outcomes = [self.theorems[kind], *([self.theorems.at_zeros[kind]] if self.theorems.at_zeros else [])]
        return any(outcome.status == "proved" and outcome.covers_own_values for outcome in outcomes)

    def tally(self) -> Sentence:
        statuses = [self.theorems[kind].status for kind in KINDS]
        return say(
            "Proved: {proved}. False: {false}. Undecided: {undecided}.",
            proved=statuses.count("proved"),
            false=statuses.count("false"),
            undecided=statuses.count("undecided"),
        )

    def describe(self, steps: bool) -> list[Block]:
        blocks: list[Block] = []
        for kind in KINDS:
            blocks += [] if self.theorems[kind].status == "proved" else [Heading(title(kind))]
            blocks += self.blocks(kind, steps)
        is_any_proved = any(self.theorems[kind].status == "proved" for kind in KINDS)
        hint = [say("Add --steps for the proofs.")] if is_any_proved and not steps else []
        return [
            *with_definitions(blocks, parts_of_model(self.analysis)),
            Heading(phrase("Summary")),
            self.tally(),
            *hint,
        ]
