"""A district's sheet, from `status` to the browser and back into the register."""

import pytest

import leakloc
from tests.reports.phone import check_phone_and_paper
from tests.reports.test_crew import saved_ticks


def test_what_a_crew_ticks_is_recorded_once(leaking, page, tmp_path):
    status = leakloc.status(leaking)
    status.save(tmp_path / "out", lang="fr")
    check_phone_and_paper(page, tmp_path / "out" / "report.html")
    assert (tmp_path / "out" / "crew.html").read_text("utf-8") == status.crew_sheet(leak=1, lang="fr")
    page.emulate_media(media="screen")
    page.goto((tmp_path / "out" / "crew.html").as_uri())
    page.check("#s0 [value=listened]")
    (row,) = leakloc.record(leaking, saved_ticks(page, tmp_path)).records.itertuples()
    assert (row.kind, row.leak, row.place) == ("listened", 1, status.stretches.pipes[0].replace(",", ";"))
    assert not leakloc.record(leaking, saved_ticks(page, tmp_path)).numbers

    (tmp_path / "out" / "crew.html").write_text(leakloc.status(leaking).crew_sheet(), "utf-8")
    page.reload()
    assert page.locator(":checked").count() == 0
    page.check("#s0 [value=found]")
    assert leakloc.record(leaking, saved_ticks(page, tmp_path)).leaks.state.tolist() == ["found"]


def test_there_is_no_sheet_without_a_leak_to_find(quiet, leaking, tmp_path):
    with pytest.raises(leakloc.InputError, match="no leak that is still to be found"):
        leakloc.status(quiet).crew_sheet()
    with pytest.raises(leakloc.InputError, match=r"no leak 7 .* can be: 1\."):
        leakloc.status(leaking).crew_sheet(leak=7)
    saved = leakloc.status([quiet, leaking]).save(tmp_path / "out")
    assert [path.name for path in saved if path.name.startswith("crew")] == ["crew-1.html"]
