"""Model files as people save and type them give the clean file's model, or a message that names the cause."""

import pytest

from systems.errors import InputError
from systems.limits import FILE_SIZE
from systems.loading import load

CLEAN = """\
# Leaky neuron, after Lapicque
description = "Modèle à seuil"

[parameters]
a = -0.5
"μ" = 2000

[define]
"leak(s, k)" = "k*s^2"

[ode]
x = "leak(x, a) - μ*cos(t)"

[start]
x = 0.25

[forcing]
period = "2*pi"

[[reset]]
when = "x >= 1"
set = { x = "min(x, 0.5)" }
"""
ODE = "# Modèle\npar a=-0.5, b=2\nx'=a*x+\\\n b\ninit x=1\ndone\n"


@pytest.fixture
def read(tmp_path):
    def reader(content, name="model.toml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(tmp_path / name)

    return reader


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(("text", "name"), [(CLEAN, "model.toml"), (ODE, "MODEL.ODE"), (ODE, "model.ode.txt")])
def test_encodings_and_line_endings(read, text, name, encoding, ending):
    saved = text.replace("\n", ending).replace("μ", "\N{MICRO SIGN}").encode(encoding)
    assert read(saved, name) == read(text, name)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("-0.5", "−0.5"),
        ("-0.5", '"−0.5"'),
        ("-0.5", "' -5E-1 '"),
        ("-0.5", "-.5  # per ms"),
        ("-0.5", "-0.5;"),
        ("2000", "2000."),
        ("2000", "２０００"),
        ("2000", "2_000"),
        ('"μ" =', "μ ="),
        ('"μ" =', "\N{MICRO SIGN}\u00a0="),
        (") - μ*", ") – μ×"),
        ("k*s^2", "k·s²"),
        ("x >= 1", "x ≥ 1\u200b"),
        ('"2*pi"', "“2*pi”"),
        ('"2*pi"', "2*pi"),
        ('"leak(s, k)"', "leak(s, k)"),
        ('x = "leak', "x' = \"leak"),
        ('x = "leak', 'dx/dt = "leak'),
        ('"x >= 1"', "x >= 1"),
        ('"min(x, 0.5)"', "min(x, 0.5),"),
        ("[parameters]", "[Parameter]"),
        ("[parameters]", "[params]"),
        ("[define]", "[Definitions]"),
        ("[ode]", "[ODEs]"),
        ("[[reset]]", "[[Resets]]"),
        ("[[reset]]", "[reset]"),
        ("period", "Period"),
        ("when", "WHEN"),
        ("description", "Description"),
    ],
)
def test_slips_with_one_meaning(read, clean, typed):
    assert read(CLEAN.replace(clean, typed)) == read(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed", "words"),
    [
        ("-0.5", "-0,5", "the comma is ambiguous"),
        ("2000", '"2,000"', "the comma is ambiguous"),
        ("2000", "2 000", "operator is missing"),
        ("2000", "2000 mV", "before 'mV'"),
        ("2000", "2024-01-02", "must be a number"),
        ("2000", "inf", "finite"),
        ("2000", "", '"μ" ='),
        ("a = -0.5", "a = -0.5\na = 1", "given twice (at line 6"),
        ("a = -0.5", 'a = -0.5\n"\N{MICRO SIGN}" = 1', "twice"),
        ('"2*pi"', '"2*pi', 'period = "2*pi'),
        ("[start]", "[strat]", "Did you mean 'start'?"),
        ("[start]", "[Parameters]", "given twice"),
        ("period", "peroid", "Did you mean 'period'?"),
        ("when", "wen", "Did you mean 'when'?"),
        ("description", "descripton", "Did you mean 'description'?"),
        ("x = 0.25", "y = 0.25", "no variable 'y'"),
        ("2000", "[" * 5000, "nesting"),
    ],
    ids=lambda text: text[:20],
)
def test_slips_that_need_the_user(read, clean, typed, words):
    with pytest.raises(InputError, match=r"model\.toml") as caught:
        read(CLEAN.replace(clean, typed))
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("μ", "θ").replace("è", "e").replace("à", "a").encode("cp1253"), "Save the file as UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"PK\x03\x04\x00\x00\x08\x00word/document.xml", "not plain text"),
        (b"", "there must be equations"),
        (b"#" * (FILE_SIZE.most + 1), "1,000,000 bytes"),
    ],
    ids=range(5),
)
def test_files_that_cannot_be_read(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


@pytest.mark.parametrize(("words", "encoding"), [("Нейрон", "cp1251"), ("滞顕表", "cp932")])
def test_a_description_in_an_unknown_code_page_is_marked_as_unread(read, words, encoding):
    model = read(f'description = "Cell {words}"\n[ode]\nx = "-x"'.encode(encoding))
    assert set(model.description.removeprefix("Cell ")) == {"\ufffd"}


def test_a_stray_byte_and_a_markdown_fence_do_no_harm(read):
    assert read(b"# \xe9\n" + CLEAN.encode()) == read(f"```toml\n{CLEAN}```\n") == read(CLEAN)


def test_names_that_lead_nowhere(tmp_path):
    for name, words in [("integrate-and-fir", "Did you mean 'integrate-and-fire'"), (tmp_path, "directory")]:
        with pytest.raises(InputError, match=words):
            load(name)
    with pytest.raises(InputError, match="No such file"):
        load(tmp_path / "absent.ode")
