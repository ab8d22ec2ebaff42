"""Signs that a CSV file of numbers does not hold the starts that it seems to. Each is refused by name."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from synth.errors import InputError
from synth.model.keys import quote
from synth.model.sampling import Array

_BRACKETED = re.compile(r"\[[^][]*\]|\([^()]*\)")
_DEGREES = re.compile(r"°|(?<![a-z])deg(?:rees?)?(?![a-z])", re.IGNORECASE)
_SUMMARY = re.compile(
    r"\W*(?:grand |sub[- ]?|column )?(?:"
    r"(?P<sum>totals?|totale|totaal|sum|summe|summa|somme|suma|gesamt|gesamtergebnis|yhteensä|合计|合計)"
    r"|mean|average|avg|mittelwert|moyenne|promedio|median|std|stdev|std dev|variance|count"
    r"|(?P<extreme>min|minimum|max|maximum))(?: ?\(.*\))?\W*"
)
_LEAST_ROWS = 3  # for a pattern in the numbers to be more than chance


def check_comments(comments: Sequence[str], names: Sequence[str], source: str) -> None:
    """Without a header the columns are the states in order, so the `comments` above them may not say otherwise."""
    for comment in [*reversed(comments), " ".join(comments)]:  # the nearest that speaks of the columns decides
        text = _BRACKETED.sub(" ", comment.lstrip("# "))
        mentioned = _mentioned(text, names)
        cells = [_mentioned(cell, names) for cell in re.split(r"[,;\t|]", text)]
        if mentioned and len(cells) == len(names) and max(map(len, cells)) == 1:
            in_order = all(cell in ([], [name]) for cell, name in zip(cells, names, strict=True))
        elif len(mentioned) == len(names):
            in_order = mentioned == list(names)
        else:
            continue
        if not in_order:
            raise InputError(
                f"{source}: the comment {quote(comment)} suggests that the columns are not in the order of the states, "
                f"{', '.join(names)}. Add a header that gives each column its state's exact name."
            )
        if _DEGREES.search(comment):
            raise InputError(f"{source}: the comment {quote(comment)} speaks of degrees. {units_remedy(names)}")
        return


def units_remedy(names: Sequence[str]) -> str:
    return f"Nothing is converted: give values in the model's units, under the bare names {', '.join(names)}."


def _mentioned(text: str, names: Sequence[str]) -> list[str]:
    """The states that `text` names, in its order. `V`, `v0` and `v_start` name v, unless they are states too."""
    found: list[str] = []
    for word in re.findall(r"\w+", text):
        stems = (word.casefold(), re.sub(r"_?0$|_[^_]+$", "", word.casefold()), word.casefold().partition("_")[0])
        alike = [name for stem in stems for name in names if stem == name.casefold()]
        found += [word] if word in names else alike[:1]
    return list(dict.fromkeys(found))


def check_numbering(cells: Sequence[Sequence[str]], line: int, names: Sequence[str], source: str) -> None:
    """In a file without a header, pandas may have numbered the columns or the rows. `line` is that of the first."""

    def counts(texts: Sequence[str], start: int) -> bool:
        return all(text == str(number) for number, text in enumerate(texts, start))

    def has_decimals(rows: Iterable[Sequence[str]]) -> bool:
        return any(not cell.lstrip("-").isdigit() for row in rows for cell in row)

    remedy = f"Start the file with a header that names the columns, such as {','.join(names)}"
    from_one = len(names) >= _LEAST_ROWS and counts(cells[0], 1) and has_decimals(cells)
    if len(cells) > 1 and (counts(cells[0], 0) or from_one):
        raise InputError(
            f"{source}: line {line}, {quote(','.join(cells[0]))}, may be a start or a header that numbers the columns, "
            f"as pandas writes. {remedy}, and remove that line unless it is a start."
        )
    if len(cells) >= _LEAST_ROWS and counts([row[0] for row in cells], 0) and has_decimals(cells):
        raise InputError(f"{source}: the first column may be {names[0]} or an index that numbers the rows. {remedy}.")


@lru_cache(maxsize=1024)
def is_summary_label(cell: str) -> bool:
    return bool(_SUMMARY.fullmatch(cell.casefold()))


def check_summaries(
    values: Array, labels: dict[int, str], lines: Sequence[int], source: str, noun: str = "a start"
) -> None:
    """`labels` holds, by row, those that `is_summary_label`. A start may be called "max" too, so the numbers count."""

    def refuse(row: int, sign: str) -> InputError:
        return InputError(
            f"{source}: line {lines[row]} {sign}, so it may be a summary and not {noun}. "
            f"Remove it or, if it is {noun}, move it to the top without such a label."
        )

    others = np.delete(values, list(labels), axis=0)
    statistics = [f(others, axis=0) for f in (np.min, np.max, np.mean, np.median)] if labels and len(others) else []
    for row, label in labels.items():
        match = _SUMMARY.fullmatch(label.casefold())
        assert match
        is_footer = row >= len(others) > 0 and not match["extreme"]
        if match["sum"] or is_footer or any(np.allclose(values[row], value, rtol=1e-2) for value in statistics):
            raise refuse(row, f"is labelled {quote(label)}")
    above, last = values[:-1], values[-1]
    is_new = not (above == last).all(axis=1).any()
    is_telling = ((np.count_nonzero(above, axis=0) >= _LEAST_ROWS) & (last != 0)).any()
    if is_new and is_telling and np.allclose(above.sum(axis=0), last, rtol=1e-9, atol=1e-12):
        raise refuse(len(above), "is the sum of the lines above it")
