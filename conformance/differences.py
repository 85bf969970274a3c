"""The differences between two records of `answers.py`, each in one short line."""

import difflib
import json
from collections import Counter

# Well above the solvers' rounding, and below the last digit that any command prints.
RELATIVE = 1e-7
# A number that should be 0 is rounding, on the scale of the largest in its array.
FLOOR = 1e-10
# A curve is flat at its peak, so the peak's time has half as many sure digits as its height, or a grid's few.
PEAK_TIME = 1e-3
# A command may become a tenth slower. A loss of fewer seconds than NOISE, over all models, is the machine's doing.
SLOWEST, NOISE = 1.1, 0.1
# For one command line. The rest are counted.
MOST_SHOWN = 6


def is_number(value):
    return isinstance(value, int | float) and not isinstance(value, bool)


def largest(value):
    """Of the numbers in an array, or in a state or row: an object of numbers alone."""
    if isinstance(value, dict):
        return largest(list(value.values())) if all(map(is_number, value.values())) else 0
    if isinstance(value, list):
        return max((largest(item) for item in value if not isinstance(item, dict)), default=0)
    return abs(value) if is_number(value) else 0


def brief(before, after):
    """The two values, and for long texts the place where they part."""
    texts = [value if isinstance(value, str) else json.dumps(value, ensure_ascii=False) for value in (before, after)]
    start = 0
    if max(map(len, texts)) > 70:
        same = next((i for i, (a, b) in enumerate(zip(*texts, strict=False)) if a != b), min(map(len, texts)))
        start = max(0, same - 20)
    return " -> ".join(repr(text[start : start + 70]) for text in texts)


def branch_ends(branches):
    """Where the points of a branch lie depends on the steps taken. Its kind, its stability and its ends do not."""
    found = []
    for branch in branches:
        ends = [
            {"value": branch["values"][i], "state": {name: values[i] for name, values in branch["states"].items()}}
            for i in (0, -1)
        ]
        found.append({"kind": branch["kind"], "stable": branch["stable"], "ends": sorted(ends, key=_place)})
    return sorted(found, key=lambda branch: (branch["kind"], branch["stable"], *map(_place, branch["ends"])))


def _place(end):
    """Rounded, so that rounding does not decide an order."""
    return [float(f"{number or 0:.4g}") for number in (end["value"], *end["state"].values())]


def changed_lines(before, after):
    for action, i, j, k, m in difflib.SequenceMatcher(None, before, after, autojunk=False).get_opcodes():
        if action != "equal":
            yield f"line {i + 1}: {brief(' / '.join(before[i:j]), ' / '.join(after[k:m]))}"


def differences(before, after, added, path="", scale=0):
    """The keys that `after` alone has are no difference, and are counted in `added`."""
    if path == "branches" and isinstance(after, list):
        before, after = branch_ends(before), branch_ends(after)
    if isinstance(before, dict) and isinstance(after, dict):
        added.update(key for key in after if key not in before)
        for key, value in before.items():
            inner = f"{path}.{key}".lstrip(".")
            if key in after:
                yield from differences(value, after[key], added, inner, largest(before))
            else:
                yield f"{inner}: lost"
    elif isinstance(before, list) and isinstance(after, list):
        if len(before) != len(after):
            yield f"{path}: {len(before)} -> {len(after)} items, {brief(before, after)}"
            return
        scale = max(scale, largest(before))
        for i, (one, other) in enumerate(zip(before, after, strict=True)):
            yield from differences(one, other, added, f"{path}[{i}]", scale)
    elif is_number(before) and is_number(after):
        relative = PEAK_TIME if path.endswith("peak_time") else RELATIVE
        gap, size = abs(before - after), max(abs(before), abs(after))
        # A lone number has no array to give it a scale.
        if gap > relative * size + FLOOR * (scale or 1):
            yield f"{path}: {before:.10g} -> {after:.10g} (relative {gap / size:.0e})"
    elif before != after or type(before) is not type(after):
        yield f"{path}: {brief(before, after)}"


def changes(before, after, added):
    """In the answers to one command line."""
    if before["status"] != after["status"]:
        return [f"status {before['status']} -> {after['status']}, {brief(before['output'], after['output'])}"]
    found = list(differences(before["output"], after["output"], added))
    return found + list(changed_lines(before.get("lines", []), after.get("lines", [])))


def read(folder):
    return {
        (file.stem, line): answer
        for file in sorted(folder.glob("*.json"))
        for line, answer in json.loads(file.read_text("utf-8")).items()
    }


def compare(before_folder, after_folder):
    """Compares the command lines that both records have. Gives 1 if an answer differs or a command is slower."""
    before, after = read(before_folder), read(after_folder)
    shared = [key for key in before if key in after]
    added, seconds_before, seconds_after, differing = Counter(), Counter(), Counter(), 0
    for key in shared:
        model, line = key
        found = changes(before[key], after[key], added)
        differing += bool(found)
        for change in found[:MOST_SHOWN]:
            print(f"{model}: {line}: {change}")
        if len(found) > MOST_SHOWN:
            print(f"{model}: {line}: and {len(found) - MOST_SHOWN} more")
        seconds_before[line.split()[0]] += before[key]["seconds"]
        seconds_after[line.split()[0]] += after[key]["seconds"]
    slower = [
        command
        for command, seconds in seconds_before.items()
        if seconds_after[command] > max(SLOWEST * seconds, seconds + NOISE)
    ]
    for command in slower:
        print(f"{command} is slower: {seconds_before[command]:.2f} s -> {seconds_after[command]:.2f} s")
    if added:
        print("Added keys:", ", ".join(f"{key} ({count})" for key, count in added.most_common()))
    print(
        f"{differing} of {len(shared)} answers differ, at a relative {RELATIVE:g}, and {PEAK_TIME:g} for peak times. "
        f"They took {seconds_before.total():.0f} s, and now {seconds_after.total():.0f} s. "
        f"{len(before) - len(shared)} are in the first record alone, and {len(after) - len(shared)} in the second."
    )
    return int(bool(differing or slower or not shared))
