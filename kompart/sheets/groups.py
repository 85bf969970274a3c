"""The places or groups of a long table: matched to a model's strata, and never mixed unasked."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from kompart.diagnostics import error, listing, nearest
from kompart.sheets import headers
from kompart.sheets.cells import Cell
from kompart.sheets.labels import Axis, Match
from kompart.sheets.request import Measure, Request
from kompart.sheets.rows import Row, Table, is_empty, is_whole, label_key, quoted
from kompart.sheets.wide import TIME, is_time


@dataclass(frozen=True)
class Group:
    """The rows that make one series of observations."""

    name: str
    measure: Measure
    rows: list[Row]
    stratum: tuple[int, ...] = ()
    """The position in each index."""
    matched: tuple[int, ...] = ()
    """The columns that were matched to the indices."""


def _match(cells: Iterable[Cell], index: str, labels: Sequence[str]) -> Match:
    """As a model's own tables are matched, but never by position alone."""
    distinct = {cell.text: cell for cell in cells}
    found = Axis(index, tuple(labels)).match([c for c in distinct.values() if not is_empty(c) and not is_whole(c)])
    keys = {label_key(label): position for position, label in enumerate(labels)}
    plain = {text: keys[label_key(text)] for text in distinct if label_key(text) in keys}
    return replace(found, positions={**found.positions, **plain}) if found and found.by_name else Match(plain)


def _headed(table: Table, index: str, labels: Sequence[str]) -> dict[int, str]:
    """The column that is named after each label, by the label's position."""
    cells = [replace(cell, content=name) for cell, name in zip(table.sheet.rows[0], table.names, strict=True)]
    # A header such as 5/9/20 is a wide table's date, and not the ages 5-9 that a spreadsheet took for one.
    keys = set(map(label_key, labels))
    cells = [cell for cell in cells if label_key(cell.text) in keys or not is_time(cell)]
    return {position: name for name, position in _match(cells, index, labels).positions.items()}


def has_a_column_for_each_label(table: Table, measure: Measure, request: Request) -> bool:
    indices = request.indices.get(measure.name, ())
    if len(indices) != 1 or table.has(measure.column) or "count" in measure.functions:
        return False
    return bool(_headed(table, *indices[0]))


def groups_of(table: Table, measure: Measure, free: Sequence[int], request: Request) -> Iterator[Group]:
    """`free` are the columns that hold neither times nor observations."""
    rows = table.rows if measure.label is None else _labelled(table, measure.label, free)
    indices = request.indices.get(measure.name, ())
    if not indices:
        yield Group(measure.name, measure, rows)
    elif has_a_column_for_each_label(table, measure, request):
        names, labels = _headed(table, *indices[0]), indices[0][1]
        for position, label in enumerate(labels):
            if position in names:
                own = replace(measure, column=names[position])
                yield Group(f"{measure.name}[{label}]", own, rows, (position,))
        _note_absent(table, measure, [label for position, label in enumerate(labels) if position not in names])
    else:
        columns: list[int] = []
        for name, labels in indices:
            columns.append(_column_of(table, measure, name, labels, [i for i in free if i not in columns], request))
        matches = {i: _match((row[i] for row in rows), *index) for i, index in zip(columns, indices, strict=True)}
        table.notes += [f"{match.note[0].upper()}{match.note[1:]}." for match in matches.values() if match.note]
        by_key: dict[tuple[int | None, ...], list[Row]] = {}
        for row in rows:
            by_key.setdefault(tuple(matches[i].positions.get(row[i].text) for i in columns), []).append(row)
        absent = []
        for stratum in product(*(range(len(labels)) for _, labels in indices)):
            texts = [labels[position] for (_, labels), position in zip(indices, stratum, strict=True)]
            if found := by_key.get(stratum):
                yield Group(f"{measure.name}[{','.join(texts)}]", measure, found, stratum, tuple(columns))
            else:
                absent.append(",".join(texts))
        _note_absent(table, measure, absent)


def _note_absent(table: Table, measure: Measure, labels: Sequence[str]) -> None:
    if labels:
        table.notes.append(f"'{measure.name}' has no data for {listing(labels)}, so the fit says less about them.")


def _labelled(table: Table, label: str, free: Sequence[int]) -> list[Row]:
    found = {i: [row for row in table.rows if label_key(row[i].text) == label_key(label)] for i in free}
    holding = [i for i, rows in found.items() if rows]
    if not holding:
        close = nearest(label, (text for i in free for text in table.texts(i)))
        raise table.fault(f"no row has the label '{label}'", f"did you mean '{close}'?" if close else "check it")
    if any(found[i] != found[holding[0]] for i in holding):
        what = f"'{label}' stands under {listing(repr(table.names[i]) for i in holding)}"
        raise table.fault(what, f"choose one, as in --where {quoted(f'{table.names[holding[0]]}={label}')}")
    return found[holding[0]]


def _column_of(
    table: Table, measure: Measure, index: str, labels: Sequence[str], free: Sequence[int], request: Request
) -> int:
    """The column that holds the labels of an index."""
    keys, named = set(map(label_key, labels)), [table.sheet.column(name) for name in request.by]
    matches = {i: _match((row[i] for row in table.rows), index, labels).positions for i in free}
    held = {
        i: {label_key(labels[matches[i][text]] if text in matches[i] else text) for text in table.texts(i)}
        for i in free
    }
    chosen = [i for i in free if i in named or label_key(table.names[i]) == label_key(index)]
    chosen = [i for i in chosen if i in named] or chosen
    # Any column of numbers may hold a 1 or a 2 by chance.
    is_numbered = all(key.isdecimal() for key in keys)
    candidates = [i for i in chosen if held[i] & keys] or [
        i for i in free if held[i] & keys and (not is_numbered or held[i] == keys) and not named
    ]
    if not candidates:
        message = (
            f"the model gives '{measure.name}' a value for each {index}, and no column has {listing(labels, 'or')}"
        )
        remedy = "add them with sum(…), or pick one by its label"
        if chosen:
            remedy = (
                f"'{table.names[chosen[0]]}' has {listing(table.texts(chosen[0]))}; use those as the index's labels"
            )
        raise error("E209", message, remedy, request.spans.get(measure.name))
    most = max(len(held[i] & keys) for i in candidates)
    best = [i for i in candidates if len(held[i] & keys) == most]
    if len(best) > 1 and not named and any(len({label_key(row[i].text) for i in best}) > 1 for row in table.rows):
        what = f"{listing(repr(table.names[i]) for i in best)} all have labels of the index '{index}'"
        raise table.fault(what, f"choose one, as in --by {quoted(table.names[best[0]])}")
    return min(best, key=lambda i: named.index(i) if i in named else 0)


def without_totals(group: Group, free: Sequence[int]) -> Group:
    """A row for all groups together must not be added to those of the groups."""
    rows = group.rows
    for column in free:
        parts = [row for row in rows if not is_whole(row[column])]
        if any(not is_empty(row[column]) for row in parts):
            rows = parts
    return replace(group, rows=rows)


def telling_columns(table: Table, repeats: Sequence[Sequence[Row]], free: Collection[int]) -> list[int]:
    """Those that tell apart the rows of one time, the best first. Another measurement of a replicate does not."""
    rows = [row for repeat in repeats for row in repeat]
    found = {}
    for i in free:
        if all(len({row[i].text for row in repeat}) == 1 for repeat in repeats):
            continue
        cells = {row[i].text: row[i] for row in rows}.values()
        is_words = any(cell.is_word for cell in cells)
        is_recurring = 2 * len(cells) <= len(rows) or len(repeats) == 1
        name = table.names[i]
        if is_words or is_recurring or headers.is_identifier(name) or headers.is_place(name) or headers.role(name):
            apart = sum(len({row[i].text for row in repeat}) for repeat in repeats)
            found[i] = (not is_recurring, not is_words, -apart, not headers.is_place(name))
    return sorted(found, key=found.__getitem__)


def check_repeats(
    table: Table, group: Group, repeats: Sequence[Sequence[Row]], when: str, free: Collection[int], request: Request
) -> None:
    """`repeats` holds the rows of each time that has several, and `when` is the first such time."""
    measure, first = group.measure, repeats[0]
    is_diff, is_wide = "diff" in measure.functions, TIME in table.names
    if request.pool and not is_diff:
        table.notes.append(f"Rows of '{group.name}' that share a time are fitted as repeated measurements.")
        return
    telling = telling_columns(table, repeats, free)
    inner = measure.name.strip()[5:-1] if is_diff else measure.name
    added = f"diff(sum({inner}))" if is_diff else f"sum({inner})"
    lines = listing((str(line) for line in dict.fromkeys(row[-1].row for row in first)), most=4)
    what = f"{len(first)} rows are for {when} (lines {lines})"
    if telling:
        name, values = table.names[telling[0]], list(dict.fromkeys(r[telling[0]].text for rs in repeats for r in rs))
        value = next(filter(None, values))
        choice = f"--where {quoted(f'{name}={value}')}" if name else f'--observe "{inner}[{value}]=…"'
        remedy = f'choose one with {choice}, or add them with --observe "{added}=…"'
        if measure.label is not None and "" in values:
            remedy = f'add them with --observe "{added}=…", or choose one with {choice}'
        if not is_diff:
            remedy += "; if they repeat one measurement, use --pool"
        column = f"the column '{name}'" if name else "the first column"
        raise table.fault(f"{what}, and {column} tells them apart: {listing(map(repr, values), most=6)}", remedy)
    if is_diff or is_wide:
        raise table.fault(f"{what}, and no column tells them apart", f'keep one, or use --observe "{added}=…"')
    table.notes.append(
        f"{what[0].upper()}{what[1:]}, and no column of labels tells them apart, so rows that share a time are "
        f"fitted as repeated measurements. To add them instead, observe {added}."
    )


def check_one_place(table: Table, group: Group, free: Collection[int]) -> None:
    """Places that never report at the same time are not caught by their repeated times."""
    for i in (i for i in free if headers.is_place(table.names[i])):
        places = list({label_key(row[i].text): row[i].text for row in group.rows if row[i].is_word}.values())
        if len(places) > 1:
            what = (
                f"the rows of '{group.name}' are for several places: '{table.names[i]}' has {listing(places, most=6)}"
            )
            remedy = (
                f"choose one with --where {quoted(f'{table.names[i]}={places[0]}')}, or fit them as one with --pool"
            )
            raise table.fault(what, remedy)
