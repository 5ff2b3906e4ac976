"""What the reader of a basis is told about the study behind it."""

from collections.abc import Iterator

import numpy as np

from mortkit._utils.advice import advice
from mortkit._utils.common import listed
from mortkit.bases.levels import USUAL_SD, Levels
from mortkit.data import MortalityData
from mortkit.data.labels import find_population
from mortkit.records.study_rows import StudyRow

_LOST = 0.05  # of the level, by splitting a study, from which that draws a warning
_VISIBLE = 0.0005  # a change in a ratio that shows when it is printed


def remarks(levels: Levels, original: list[StudyRow]) -> Iterator[str]:
    """What the study found, and how it is used."""
    table, first = levels.to_frame(), original[0]
    found = [
        f"{row.ratio:.1%} with a credibility of {row.credibility:.0%}"
        + f" ({row.Index})" * (len(table) > 1)
        for row in table.itertuples()
    ]
    rest = " The rest of the weight goes to the table itself."
    rule = " The credibility is Bühlmann's, in place of the study's own."
    yield (
        f"The percentage is from a study, which found {listed(found, 4)}."
        + rule * (levels.level_sd is not None)
        + rest * bool((table["credibility"] < 1).any())
    )
    if levels.level_sd is None:
        yield (
            f"Level risk assumes that schemes' true levels differ from the table's by "
            f"{USUAL_SD:.0%} (one standard deviation). That judgement can be changed with "
            + advice("level_sd")
            + "."
        )
    if not first.expected:  # it was made by hand
        return
    before, after = (StudyRow.pooled(rows).ratio for rows in (original, levels.rows))
    if abs(before - after) > _VISIBLE:
        yield (
            f"The study's ratio was {before:.1%} of {first.standard}. It is restated as "
            f"{after:.1%} of this basis's table with its improvement, in the study's years. So no "
            "improvement or change of table is counted twice."
        )
    if any(abs(row.ratio - row.actual / row.expected) > 10 * _VISIBLE for row in original):
        yield "The study's ratios were edited, and differ from its actual over expected deaths."
    if first.period and first.period[0][:4] <= "2021" and first.period[1][:4] >= "2020":
        yield (
            "The study includes the pandemic. Its ratio keeps any excess deaths of those years "
            f"that its standard, {levels.rows[0].standard}, does not have."
        )


def doubts_of_the_levels(levels: Levels) -> Iterator[str]:
    """Where the levels that are used do not follow the deaths."""
    rows, frame = levels.rows, levels.to_frame()
    if not rows[0].expected:
        return
    if (far := frame.index[frame["upper"] < frame["level"] / 2]).size:
        yield (
            f"The study has far fewer deaths than the basis expects for {listed(far)}. Credibility "
            "counts actual deaths, so those have little. Check that their deaths were recorded."
        )
    split, whole = np.average(frame["level"], weights=frame["expected"]), levels.pooled.multiples[0]
    if abs(split / whole - 1) > _LOST:
        yield (
            f"The study's {len(rows)} groups give a mean level of {split:.0%}, and the same deaths "
            f"as one group give {whole:.0%}. A small group has little credibility, and gets nearly "
            "the table itself. Use fewer groups, or a table that is closer to the scheme."
        )


def unstudied_populations(levels: Levels, table: MortalityData) -> Iterator[str]:
    """A study of one sex may serve a table of both, if only for the spouses."""
    named = list(zip(table.populations, table.sexes, levels.populations))
    if any(levels.populations):
        if lacking := [p for p, _, name in named if name is None]:
            yield f"The study has no row for {listed(lacking)}, who get the table itself."
    elif studied := levels.rows[0].axes.get("populations"):
        lacking = [p for p, sex, _ in named if find_population(p, studied, sex) is None]
        if 0 < len(lacking) < len(named):
            yield f"The study has only {listed(studied)}. Its level serves {listed(lacking)} too."
