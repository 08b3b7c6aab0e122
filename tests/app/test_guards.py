"""Who is answered, and what may be read and written."""

import json
from urllib.parse import urlencode

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leakloc import InputError
from leakloc.app.workspace import Workspace, file_name
from leakloc.hydraulics.inp.vetting import MAX_BYTES

PATHS = ("/", "/jobs", "/static/app.css", "/static/map.js", "/uploads", "/no-such-page")


def test_it_listens_on_loopback_only(app):
    listening = [one.laddr for one in psutil.Process(app.process.pid).net_connections() if one.status == "LISTEN"]
    assert listening == [("127.0.0.1", app.port)]


def test_nothing_is_answered_without_the_key(app):
    for path in PATHS:
        for method in ("GET", "POST"):
            assert app.request(method, path, with_key=False)[0] == 401
            assert app.request(method, f"{path}?key=%C3%A9{app.key}", with_key=False)[0] == 401
    status, headers, _ = app.request("GET", f"/?key={app.key}", with_key=False)
    assert status == 200
    assert "HttpOnly" in headers["Set-Cookie"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.invalid"},
        {"Origin": "http://other.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Referer": "http://other.invalid/page"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_other_hosts_and_sites_are_refused_even_with_the_key(app, headers):
    status, answer, _ = app.request("POST", f"/uploads?name=refused.csv&key={app.key}", b"1", headers)
    assert (status, answer["Set-Cookie"]) == (403, None)
    assert not list(app.folder.rglob("refused.csv"))


def test_an_upload_stays_in_the_folder_whatever_its_name(app):
    for name in ("../../up.csv", "C:\\data\\NUL.csv", ".lock", "é" * 300 + ".csv"):
        status, _, text = app.request("POST", "/uploads?" + urlencode({"name": name}), b"a;b")
        path = app.folder / json.loads(text)["path"]
        assert (status, path.read_bytes(), path.resolve().parents[1]) == (200, b"a;b", app.folder / "uploads")


def test_an_upload_larger_than_its_reader_takes_is_refused_before_it_is_sent(app):
    status, _, text = app.request("POST", "/uploads?name=huge.inp", b"", {"Content-Length": str(MAX_BYTES + 1)})
    assert status == 413
    assert "huge.inp is larger than the 200 MB" in text
    assert app.request("GET", f"/uploads?name=huge.inp&size={MAX_BYTES}")[0] == 200


@given(st.text())
def test_any_text_makes_a_plain_file_name(text):
    name = file_name(text)
    assert name[0] not in ".-~ "
    assert not set(name) & set('<>:"/\\|?*\0')
    assert len(name.encode("utf-8", "replace")) < 255


def test_links_and_descriptions_cannot_lead_outside(tmp_path):
    (outside := tmp_path / "outside").mkdir()
    (district := tmp_path / "root" / "north").mkdir(parents=True)
    (description := district / "district.toml").write_text('name = "North"\nmodel = "model.inp"')
    workspace = Workspace(tmp_path / "root")
    assert workspace.district("north").description.name == "North"
    (link := district / "exports").symlink_to(outside)
    for path in ("../outside", outside, "north/exports/new.csv", "north/exports/../x", "~", "a\0"):
        with pytest.raises(InputError, match="leads outside"):
            workspace.inside(path)
    with pytest.raises(InputError, match="leads outside"):
        workspace.district("north")
    link.unlink()
    description.write_text('name = "North"\nmodel = "../../outside/model.inp"')
    with pytest.raises(InputError, match=r"district\.toml.*leads outside"):
        workspace.district("north")
    description.write_text('name = "North"\nmodel = "model.inp"\nsettings = "settings.toml"')
    (district / "settings.toml").write_text('[billing]\ntable = "../../outside/bills.csv"')
    with pytest.raises(InputError, match=r"settings\.toml.*leads outside"):
        workspace.district("north")
