"""Finished messages are translated by their templates, and what a user wrote stays as it is."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import kompart
from kompart.diagnostics import listing
from kompart.translation.catalogue import translated
from kompart.translation.templates import Templates

SMALL = Templates(
    {
        "and": "dan",
        "flow": "aliran",
        "week": "minggu",
        "{} more": "{0} lainnya",
        "{} for {}": "{0:text} untuk {1}",
        "write: {}": "tulis: {0}",
        "unknown {} '{}'": "{0:texts} '{1}' tidak dikenal",
        "its columns are {}": "kolomnya adalah {0:list}",
        "in the scenario '{}', {}": "pada skenario '{0}', {1:text}",
        "{}, which is not made for ARM": "{0:text}, yang tidak tersedia untuk ARM",
        "The first row is left out.": "Baris pertama diabaikan.",
        "use {{day}}": "gunakan {{day}}",
    }
)


@pytest.mark.parametrize(
    ("english", "expected"),
    [
        ("unknown flow 'flow'", "aliran 'flow' tidak dikenal"),
        ("unknown flow and week 'x'", "aliran dan minggu 'x' tidak dikenal"),
        ("in the scenario 'week', unknown flow 'a'", "pada skenario 'week', aliran 'a' tidak dikenal"),
        ("in the scenario 'a', the first row is left out", "pada skenario 'a', baris pertama diabaikan"),
        ("its columns are flow, week and 3 more", "kolomnya adalah flow, week dan 3 lainnya"),
        ("its columns are 'a and b' and 'c and d'", "kolomnya adalah 'a and b' dan 'c and d'"),
        ("its columns are 'Côte d'Ivoire and Ghana'", "kolomnya adalah 'Côte d'Ivoire and Ghana'"),
        ("its columns are x, which is not made for ARM", "kolomnya adalah x, yang tidak tersedia untuk ARM"),
        ("write: sum(x for a in age) and 0.5", "tulis: sum(x for a in age) and 0.5"),
        ("use {day}", "gunakan {day}"),
        ("this is new and has no template for it", "this is new and has no template for it"),
    ],
)
def test_a_message_finds_its_template(english, expected):
    assert SMALL.translate(english) == expected


OUR_WORDS = [
    "and",
    "or",
    "for",
    "week",
    "the flow",
    "a parameter",
    "is empty",
    "at",
    "to",
    ",",
    "0.5",
    "{0}",
    "{",
    "rows",
]
users_texts = st.lists(st.sampled_from(OUR_WORDS), min_size=1, max_size=6).map(" ".join)


@given(users_texts, users_texts)
def test_a_text_in_quotes_is_kept(first, second):
    with kompart.language("id"):
        assert translated(f"no row has '{first}' under '{second}'") == (
            f"tidak ada baris dengan '{first}' pada kolom '{second}'"
        )
        assert translated(f"its columns are {listing(map(repr, (first, second)))}") == (
            f"kolomnya adalah '{first}' dan '{second}'"
        )


@pytest.mark.parametrize("unit", ["a for b to c at d, ", "' ", "(", "in 'a', the flow ", " and "])
def test_a_long_text_ends_the_search(unit):
    text = unit * 3000
    with kompart.language("id"):
        assert text in translated(f"there is no file or bundled model '{text}'")
