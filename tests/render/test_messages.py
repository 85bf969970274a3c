"""Holds each translation to the messages in the source."""

import pytest

from kompart.translation.catalogue import tables, templates
from kompart.translation.choice import LANGUAGES
from kompart.translation.templates import Place, literals, parts
from tools.messages import messages_in, mistake, problems


@pytest.mark.parametrize("code", LANGUAGES[1:])
def test_every_message_is_translated_with_its_places(code):
    found = problems(code)
    assert not found, "\n".join(["`python tools/messages.py` says:", *found])


@pytest.mark.parametrize("code", LANGUAGES[1:])
def test_no_template_takes_the_message_of_another(code):
    for english, translation in (tables(code, "pieces") | tables(code, "messages")).items():
        first, *others = literals(english)
        message = first + "".join(f"X{number}{literal}" for number, literal in enumerate(others))
        expected = "".join(f"X{part.number}" if isinstance(part, Place) else part for part in parts(translation))
        assert templates(code).translate(message) == expected


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("""error("E1", f"no name '{name}' here", "mend it")""", ["no name '{}' here", "mend it"]),
        ("""x = f"it {'rises' if up else 'falls'} by {a}{b}" """, ["it rises by {}", "it falls by {}"]),
        ("""x += ", as in {day}" """, ["{}, as in {{day}}"]),
        ("""counted(n, "row")""", ["1 row", "{} rows"]),
        ("""say("A phrase.", why="no reason")""", ["no reason"]),
        ("""def f():\n    "A docstring."\n    raise TypeError("a bug here")""", []),
        ("""@app.command\ndef f():\n    "Some help." """, ["Some help."]),
    ],
)
def test_what_counts_as_a_message(source, expected):
    assert [message.template for message in messages_in(source, "api/example.py")] == expected


@pytest.mark.parametrize(
    "translation", ["", "--free {0:list}", "--free {0:list} {0}", "--free {0} {1}", "--bebas {0:list} {1}"]
)
def test_a_faulty_translation_is_found(translation):
    holes = ("listing(names)", "count")
    assert mistake("--free {} {}", translation, holes)
    assert not mistake("--free {} {}", "--free {1} {0:list}", holes)


def test_a_short_sentence_is_not_cut_at_the_and_of_its_list():
    assert templates("id").translate("Wrote a.docx, a.tex and b.pdf.") == "a.docx, a.tex dan b.pdf telah ditulis."
