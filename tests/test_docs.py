"""The examples in the README and docs/ run, and print what the pages show."""

import doctest
import json
import re
from pathlib import Path

import pytest

import sim

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SLOW_PAGES = (
    "protocols.md",
    "designing.md",
    "campaigns.md",
    "lab-data.md",
    "running.md",
    "audit.md",
    "certifier.md",
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def figures_apart(text):
    """The words of an output, and its numbers. The last digits of an optimised figure may differ between machines."""
    text = re.sub(r"\b[0-9a-f]{64}\b", "a fingerprint", text)
    number = r"\d[\d,]*\.?\d*(?:e[-+]?\d+)?"
    return re.sub(number, "#", text).split(), [float(found.replace(",", "")) for found in re.findall(number, text)]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] if page.name in SLOW_PAGES else [])
        for page in PAGES
        if blocks(page, "console")
    ],
)
def test_commands(page, diqkd):
    if page.name == "designing.md":
        Path("link.toml").write_text(*blocks(page, "toml"))
    for command, shown in re.findall(r"^\$ diqkd (.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks(page, "console")), re.M):
        words, _, target = command.partition(" > ")
        result = diqkd(words)
        assert result.status == 0 or (result.status == 3 and "--replay" in words), (command, result)
        if target:
            Path(target).write_text(result.out)
        if shown:
            (text, numbers), (expected_text, expected_numbers) = figures_apart(result.out), figures_apart(shown)
            assert text == expected_text and numbers == pytest.approx(expected_numbers, rel=0.01), command


@pytest.mark.slow
def test_the_tuned_plan_is_shown_as_stored_and_found_again_as_nearly_as_promised(diqkd):
    page, path = ROOT / "docs/designing.md", ROOT / "tests/manual-plan.json"
    (command,), (shown,) = blocks(page, "sh"), blocks(page, "text")
    assert diqkd("plan --plan", path).out == shown
    stored, found = json.loads(path.read_text()), diqkd(command.removeprefix("diqkd") + " --json").json
    assert found["key_length"] == pytest.approx(stored["key_length"], rel=2e-4)
    angles = [
        [*own["state"], *own["alice"], *own["bob"]]
        for own in (found["device"]["settings"], stored["device"]["settings"])
    ]
    assert angles[0] == pytest.approx(angles[1], abs=0.005)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python(page):
    failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert attempted and not failed


def test_the_scenario_file():
    Path("s.toml").write_text(*blocks(ROOT / "docs/formats.md", "toml"))
    assert sim.plan(scenario="s.toml").protocol == "preshared"


def test_links_lead_somewhere():
    for page in (*PAGES, ROOT / "CHANGELOG.md"):
        for name, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = name or page.name
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_audit_names_functions_tests_and_files_that_exist():
    text = (ROOT / "docs/audit.md").read_text(encoding="utf-8")
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    rows = re.findall(r"`(\w+\.py)` \| `(\w+)` \| `(\w+)` \|", text)
    assert len(rows) > 15
    for file, function, test in rows:
        assert (
            f"def {function}(" in (ROOT / "security/proofs" / file).read_text(encoding="utf-8")
            and f"def {test}(" in tests
        )
    assert all((ROOT / path).exists() for path in re.findall(r"`(\w+/[\w/.]+)`", text))
