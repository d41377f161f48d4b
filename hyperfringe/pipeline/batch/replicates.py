"""Which column of a sample sheet names the replicates."""

import re
from collections import Counter
from functools import partial
from itertools import permutations

from hyperfringe.errors import HyperfringeError, in_brief, suggest, warn
from hyperfringe.pipeline.batch.samples import Sample

_NUMBERED = "(id|no|nr|num|number)?"
_LIVING = re.compile(
    rf"(mouse|rat|animal|patient|donor|subject|individual|culture|bio(logical)?rep(licate)?){_NUMBERED}"
)
_PLAIN = re.compile(rf"replicate{_NUMBERED}")
_FACTOR = re.compile("treat|dose|conc|drug|condition|group|type|strain|line|time|day|hour|temp")
CURE = "Name the column of the animals or cultures with --replicate, and give each a name of its own."


def choose_replicates(samples: list[Sample], asked: str | None) -> str:
    """The column's heading, or none if each sample is a replicate."""
    column = _likely(samples) if asked is None else _asked(samples, asked)
    if asked is None and not column:
        return _by_the_values(samples)
    if column and (other := _crossed_with(samples, column)):
        if asked is None and _PLAIN.fullmatch(_plain(column)):
            warn(f"The column {column} may only count the repeats of each {other}, so each sample counts. {CURE}")
            return ""
        warn(
            f"One {column} occurs in several groups, and with more than one {other}. It is taken to be the same one "
            "throughout. If it is not, give each a name of its own."
        )
    if column and (lacking := [sample.name for sample in samples if not sample.columns[column]]):
        warn(f"{in_brief(lacking)}: the sheet gives no {column}, so each counts as a replicate of its own.")
    if asked is None and column and column == samples[0].shared_names:
        warn(f"Several files have one name in the column {column}, and count as one replicate.")
    return column


def _plain(heading: str) -> str:
    return re.sub(r"[ _#.-]", "", heading.lower())


def _likely(samples: list[Sample]) -> str:
    """A mouse may have technical replicates, so it comes before that word."""
    living, plain = ([one for one in samples[0].columns if words.fullmatch(_plain(one))] for words in (_LIVING, _PLAIN))
    return next(filter(None, [*living, samples[0].shared_names, *plain]), "")


def _by_the_values(samples: list[Sample]) -> str:
    """No heading is known to name replicates. A column whose values repeat within the groups of another still may.

    If every group has several values, and none of another group's, it is taken to: that gives the wider intervals.
    """
    rows = [sample.columns for sample in samples]
    kinds = partial(_kinds, rows)
    pairs = [
        (group, one)
        for group, one in permutations(sorted(rows[0], key=kinds), 2)
        if not _FACTOR.search(_plain(one))
        and 1 < kinds(group) <= kinds(one)
        and kinds(group) < kinds(group, one) < len(rows)
    ]
    for group, column in pairs:
        counts = Counter(value for value, _ in {(row[group], row[column]) for row in rows})
        if kinds(column) == kinds(group, column) and min(counts.values()) > 1 and all(row[column] for row in rows):
            warn(
                f"The values of {column} repeat within each {group}, so they were taken to name the replicates. Do "
                f"they? Say so with --replicate '{column}', or count every image with --replicate file."
            )
            return column
    if pairs:
        warn(
            f"Values of {in_brief(list(dict.fromkeys(one for _, one in pairs)))} repeat within groups, but every image "
            "was counted as a replicate. Does such a column name animals or cultures? Then give it as --replicate, or "
            "else --replicate file."
        )
    return ""


def _kinds(rows: list[dict[str, str]], *headings: str) -> int:
    return len({tuple(row[heading] for heading in headings) for row in rows})


def _asked(samples: list[Sample], asked: str) -> str:
    choices = {heading.casefold(): heading for heading in samples[0].columns} | {"file": ""}
    if (heading := str(asked).strip().casefold()) not in choices:
        cure = suggest(asked, choices) if samples[0].columns else "Give a sample sheet that has it."
        raise HyperfringeError(f"replicate: the sheet has no column '{asked}' of your own. {cure}")
    return choices[heading]


def _crossed_with(samples: list[Sample], column: str) -> str:
    """A column that varies among the samples which would be averaged, if their replicate recurs in other groups too.

    Its names may then be numbers that start anew, and those samples may have nothing in common.
    """
    rows = [sample.columns for sample in samples if sample.columns[column]]
    kinds = partial(_kinds, rows)
    others = [heading for heading in samples[0].columns if heading != column and kinds(heading) < len(rows)]
    return next(
        (
            other
            for group, other in permutations(sorted(others, key=kinds), 2)
            if kinds(column) < kinds(column, group) < kinds(column, group, other)
        ),
        "",
    )
