"""Programs and files written for a release keep working: additions pass, and removals fail.

`tools/released_surface.py` has written each release's folder in `released/`. Nothing there is changed afterwards.
"""

import json

import pytest

from tools.released_surface import RELEASED, SURFACES, content, model_files, parameters, workplace

RELEASES = {path.parent: json.loads(path.read_text("utf-8")) for path in sorted(RELEASED.glob("*/surface.json"))}


def breaks(released, now):
    """What is gone, and what a released function or command newly requires. It may require less."""
    released, now = set(released), set(now)
    gone = [f"no longer: {statement}" for statement in released - now if " requires " not in statement]
    new = [statement for statement in now - released if " requires " in statement]
    return sorted(gone + [f"now: {statement}" for statement in new if statement.partition(" requires ")[0] in released])


def test_the_first_release_is_held():
    assert RELEASED / "0102431" in RELEASES


@pytest.mark.parametrize("part", SURFACES)
@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_nothing_is_taken_away(folder, part):
    with workplace(folder):
        assert breaks(RELEASES[folder][part], SURFACES[part]()) == []


@pytest.mark.parametrize(
    ("folder", "file"),
    [(folder, file) for folder in RELEASES for file in model_files(folder)],
    ids=lambda path: path.name,
)
def test_a_released_file_opens_whole(folder, file):
    released, now = RELEASES[folder]["files"][file.name], content(file)
    assert now["words"] == released["words"]
    # The run's own tolerances are a thousand times tighter, so any sound solver passes.
    assert now["numbers"] == {name: pytest.approx(x, rel=1e-7, abs=1e-9) for name, x in released["numbers"].items()}


@pytest.mark.parametrize(
    ("changed", "is_kept"),
    [
        (lambda model, until=1.0, *, seed=None, more=2: None, True),
        (lambda model=None, until=1, seed=None: None, True),
        (lambda model, until=1: None, False),
        (lambda model, until=2, *, seed=None: None, False),
        (lambda model, end=1, *, seed=None: None, False),
        (lambda model, *, until=1, seed=None: None, False),
        (lambda model, step=1, until=1, *, seed=None: None, False),
        (lambda model, until=1, *, seed=None, more: None, False),
    ],
)
def test_which_changes_to_a_function_are_breaks(changed, is_kept):
    released = parameters("run", lambda model, until=1, *, seed=None: None)
    assert (breaks(released, parameters("run", changed)) == []) is is_kept
