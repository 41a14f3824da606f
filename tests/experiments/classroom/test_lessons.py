"""The lessons' answers were worked by hand. Their Python must print them."""

import re

import pytest

from support import ROOT

LESSONS = sorted((ROOT / "docs" / "lessons").glob("*.md"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.MULTILINE | re.DOTALL)


def numbers(text):
    return {float(found) for found in re.findall(r"-?\d+\.?\d*", re.sub("[$,]", "", text).replace("−", "-"))}


def test_there_are_five_lessons_and_the_guide_links_to_each():
    linked = re.findall(r"\(lessons/(.+?)\)", (ROOT / "docs" / "teaching.md").read_text(encoding="utf-8"))
    assert len(linked) == 5
    assert linked == [lesson.name for lesson in LESSONS]


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_prints_its_answers(lesson, tmp_path, monkeypatch, capsys):
    page = lesson.read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    printed = capsys.readouterr().out
    assert [printed] == blocks(page, "text")

    questions, answers = (page.split(f"## {title}")[1].split("\n## ")[0] for title in ("Questions", "Answers"))
    assert re.findall(r"^\d\.", questions, re.MULTILINE) == re.findall(r"^\d\.", answers, re.MULTILINE)
    stressed = numbers(" ".join(re.findall(r"\*\*(.+?)\*\*", answers)))
    assert stressed
    assert stressed <= numbers(printed)
