"""The lessons' answers were worked by hand. They must be what their Python prints, which tests/test_docs.py runs."""

import re

import pytest

from support import ROOT

HANDOUTS = sorted((ROOT / "docs" / "lessons").glob("*.md"))


def numbers(text):
    return {float(found) for found in re.findall(r"-?\d+\.?\d*", re.sub("[$,]", "", text).replace("−", "-"))}


def test_the_guide_links_to_seven_handouts_and_their_sheets():
    linked = re.findall(r"\(lessons/(.+?)\)", (ROOT / "docs" / "teaching.md").read_text(encoding="utf-8"))
    assert len(HANDOUTS) == 7
    assert linked == [f"{folder}{lesson.name}" for lesson in HANDOUTS for folder in ("", "teacher/")]


@pytest.mark.parametrize("lesson", HANDOUTS, ids=lambda path: path.stem)
def test_the_teachers_sheet_has_the_timings_and_the_answers_and_the_handout_neither(lesson):
    handout, sheet = (path.read_text(encoding="utf-8") for path in (lesson, lesson.parent / "teacher" / lesson.name))
    assert not re.search("## Answers|## Check|teacher/", handout)
    minutes = sum(map(int, re.findall(r"^\| (\d+) \|", sheet, re.M)))
    assert f"about {minutes} minutes" in sheet

    questions, answers = handout.split("## Questions")[1], sheet.split("## Answers")[1].split("\n## ")[0]
    assert re.findall(r"^\d\.", questions, re.M) == re.findall(r"^\d\.", answers, re.M)
    stressed = numbers(" ".join(re.findall(r"\*\*(.+?)\*\*", answers)))
    assert stressed
    assert stressed <= numbers(sheet.split("```text")[1])
