"""The gallery and `verify`, on a small paper of their own."""

import json
import re
from types import SimpleNamespace

import pytest
from matplotlib.animation import FuncAnimation

import mediant
from figures import papers
from figures.frame import Evidence, Paper, claim, complete, figure
from figures.look import panels
from mediant.cli import main


@figure("10", "A line <b>", "Its slope is k & no more.", {"k": 1.0, "n": 2.0}, (2, 2))
def line(page, values):
    if values["k"] < 0:
        raise mediant.ComputationError("The slope is negative.")
    panels(page)[0].plot([0, 1], [0, values["k"]])


@figure("2", "A film", "It moves.", {"frames": 2}, (1, 1))
def film(page, values):
    (dot,) = panels(page)[0].plot(0, 0, "o")
    return FuncAnimation(page, lambda frame: dot.set_xdata([frame / 50]), frames=int(values["frames"]))


def toy(*claims):
    declared = SimpleNamespace(line=line, film=film, **{found.name: found for found in claims})
    return {"toy": Paper.of("toy", "A reference", declared)}


def stated(name, recorded, *outcomes):
    return claim(name, "as printed", recorded)(lambda load: Evidence("as computed", *outcomes))


@pytest.fixture
def run(monkeypatch, tmp_path, capsys):
    """Runs a command on the toy paper, and returns its exit status, its output and its messages."""
    monkeypatch.chdir(tmp_path)

    def runner(*arguments, claims=()):
        monkeypatch.setattr("figures.papers", lambda: toy(*claims))
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        return stop.value.code, *capsys.readouterr()

    return runner


def test_listing_is_in_numerical_order_and_writes_nothing(run, tmp_path):
    status, out, _ = run("figures", "--list", "--json")
    assert (status, [(f["name"], f["file"]) for f in json.loads(out)["figures"]]) == (
        0,
        [("toy-2", None), ("toy-10", None)],
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("format", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_the_index_holds_its_pictures_whatever_their_format(run, tmp_path, format, start):
    assert run("figures", "toy", "--out", "a/b", "--format", format, "--set", "k=3*n")[0] == 0
    assert {path.name for path in (tmp_path / "a/b").iterdir()} == {
        "index.html",
        "toy-2.gif",
        f"toy-2.{format}",
        f"toy-10.{format}",
    }
    assert (tmp_path / f"a/b/toy-10.{format}").read_bytes().startswith(start)
    index = (tmp_path / "a/b/index.html").read_text()
    assert re.findall(r'src="([^;]*);', index) == ["data:image/png", "data:image/gif", "data:image/png"]
    assert "A line &lt;b&gt;" in index and "k = 6, n = 2" in index and "--set &#x27;k=3*n&#x27;" in index


def test_redrawing_one_figure_keeps_the_others_in_the_index(run, tmp_path):
    run("figures")
    run("figures", "toy-10", "--set", "k=5")
    index = (tmp_path / "gallery/index.html").read_text()
    assert re.findall(r'<figure id="([^"]*)', index) == ["toy-2", "toy-10"]
    assert "k = 5" in index


def test_a_failure_does_not_stop_the_rest(run, tmp_path):
    status, out, err = run("figures", "--set", "k=-1", "--json")
    assert (status, [figure["file"] for figure in json.loads(out)["figures"]]) == (1, ["gallery/toy-2.png", None])
    assert "toy-10 failed: The slope is negative." in err
    assert "The slope is negative." in (tmp_path / "gallery/index.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["figures", "toy-1"], "Did you mean 'toy-10'?"),
        (["figures", "toy-2", "--set", "k=1"], "parameter 'k'"),
        (["figures", "--set", "k=2*"], "value given for k"),
        (["figures", "--set", "k=1/(n-2)"], "finite"),
        (["figures", "--format", "jpg"], "png, pdf, svg"),
        (["figures", "--out", "."], "would be lost"),
        (["figures", "--out", "index.html"], "Cannot write"),
        (["verify", "tot"], "Did you mean 'toy'?"),
    ],
)
def test_bad_requests_are_refused_before_any_work(run, tmp_path, arguments, words):
    (tmp_path / "index.html").write_text("mine")
    status, _, err = run(*arguments)
    assert (status, words in err) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_status_comes_from_the_evidence(run, tmp_path):
    claims = [stated("a", "holds", True, True), stated("b", "corrected", False, True), stated("c", "refuted", False)]
    status, out, _ = run("verify", "--out", "claims.json", claims=claims)
    assert status == 0
    assert "toy b: corrected\n  printed   as printed\n  computed  as computed" in out
    assert [found.status for found in mediant.read(tmp_path / "claims.json").claims] == [
        "holds",
        "corrected",
        "refuted",
    ]


def test_verify_fails_on_a_status_that_is_not_the_recorded_one(run):
    broken = claim("b", "")(lambda load: load("no-such-model"))
    status, out, err = run("verify", "--json", claims=[stated("a", "holds", False), broken, stated("c", "holds", True)])
    assert (status, [found["status"] for found in json.loads(out)["claims"]]) == (1, ["refuted", "failed", "holds"])
    assert "toy a, toy b." in err


def test_a_diagram_that_was_cut_short_is_not_used():
    with pytest.raises(mediant.ComputationError):
        complete(mediant.diagram("fitzhugh-nagumo", {"I": (0, 0.5)}, equilibria_only=True, max_steps=3))


def test_every_figure_and_claim_has_a_name_of_its_own():
    for paper in papers().values():
        for items in (paper.figures, paper.claims):
            assert len({item.name for item in items}) == len(items) > 0
