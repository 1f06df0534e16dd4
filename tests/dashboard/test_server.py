"""The server over real HTTP and a real broker."""

import asyncio
import signal
import socket
import ssl
import sys
import time
from datetime import UTC, datetime, timedelta

import aiohttp
import pytest

from bellyband_daemon.cli import main
from bellyband_daemon.dashboard import logins
from bellyband_daemon.demo.ward import running
from bellyband_daemon.errors import OperationError, UserError
from bellyband_daemon.watch import link
from tests.support.certificates import make_certificates
from tests.support.mosquitto import PATIENCE_S, until, write_passwords
from tests.support.ward_view import (
    ScriptedBox,
    alarm,
    basic,
    dashboard,
    heartbeat,
    payload,
    post_command,
    status,
    ward_when,
)

PAUSE = {"command": "pause", "box": "nicu-1", "patient": "bed-1"}


async def get(url, **request):
    async with aiohttp.ClientSession() as session, session.get(url, **request) as response:
        return response


async def test_a_command_reaches_the_box_and_says_who_asked(url, box):
    assert await post_command(url, **PAUSE, name="night shift") == (200, "Did pause")
    [(command, request)] = box.requests()
    assert (command, request["patient"]) == ("pause", "bed-1")
    assert request["by"] == "night shift (ward view at 127.0.0.1)"


async def test_foreign_and_malformed_commands_are_not_sent(url, box):
    port = url.split(":")[2].strip("/")
    rebound = {"Host": f"other.test:{port}", "Origin": f"http://other.test:{port}"}
    for headers, expected in [
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": None}, 403),
        (rebound, 403),
        ({"Content-Type": "text/plain"}, 415),
    ]:
        assert (await post_command(url, headers, **PAUSE))[0] == expected, headers
    for fields, expected in [
        ({"command": "reboot"}, 400),
        ({"patient": None}, 400),
        ({"by": "someone else"}, 400),
        ({"name": "two\nlines"}, 400),
        ({"box": "#"}, 404),
        ({"patient": "x" * 5000}, 413),
    ]:
        assert (await post_command(url, **PAUSE | fields))[0] == expected, fields
    for host in (rebound["Host"], "localhost.other.test", "[", "a:b"):
        assert (await get(url + "api/ward", headers={"Host": host})).status in (400, 403)
    assert (await post_command(url, **PAUSE))[0] == 200
    assert len(box.requests()) == 1


async def test_free_tags_leave_out_a_neighbours_and_a_command_for_one_is_refused(url, box, broker):
    taken = b"bed-9".hex()
    tags = [{"epc": epc, "reads_per_s": 9, "rssi_dbm": -50} for epc in (taken, "aa", "bb")]
    tags = [tag | {"breathing": tag["epc"] != "aa", "rate_bpm": None} for tag in tags]
    with ScriptedBox(broker.port, "nicu-2") as neighbour:
        neighbour.status = lambda: heartbeat({"bed-9": "one"})
        async with running(neighbour.run()), aiohttp.ClientSession() as session:
            await ward_when(url, lambda ward: len(ward["tiles"]) == 3)
            listed, deadline_s = [], time.monotonic() + PATIENCE_S
            while not listed and time.monotonic() < deadline_s:
                box.publish("readers/r1/tags", payload(reader="r1", t=1, tags=tags))
                async with session.get(url + "api/tags?box=nicu-1") as response:
                    listed = [tag["epc"] for tag in (await response.json())["tags"]]
            change = PAUSE | {"command": "change_band", "band": taken.upper()}
            refusal = await post_command(url, **change)
    assert listed == ["bb", "aa"]
    assert refusal == (409, "Not sent: that tag is in use at Bed-9 on nicu-2.")


async def test_a_review_is_given_only_of_a_present_patient_and_a_sane_time(url):
    good = {"box": "nicu-1", "patient": "bed-1", "from_s": 1000, "to_s": 2000}
    for route in ("api/review", "api/waveform"):
        for change, expected in [
            ({}, 200),
            ({"admission": "the one before"}, 404),
            ({"patient": "' OR 1=1 --"}, 404),
            ({"from_s": "nan"}, 400),
            ({"from_s": 2000}, 400),
            ({"to_s": 1e9}, 400),
        ]:
            assert (await get(url + route, params=good | change)).status == expected, change


async def test_every_answer_forbids_framing_and_caching(url):
    for path in ("", "api/ward", "static/main.js", "missing"):
        headers = (await get(url + path)).headers
        assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
        assert headers["Cache-Control"] == "no-store"


async def test_an_unanswered_command_fails_and_is_stamped_by_the_clock_of_its_box(
    url, box, monkeypatch
):
    monkeypatch.setattr(link, "RESPONSE_TIMEOUT_S", 0.3)
    box.silent = True
    old = status("bed-1", "bed-2", "bed-3", time=datetime(2001, 1, 1, tzinfo=UTC))

    def heard(ward):
        box.publish("status", old)  # again and again, as a box would, in case one is lost
        return len(ward["tiles"]) == 3

    await ward_when(url, heard)
    code, text = await post_command(url, **PAUSE)
    assert (code, text) == (503, "No answer from nicu-1. Check at the bedside.")
    [(_, request)] = await until(box.requests)
    stamp = datetime.fromisoformat(request["time"])
    assert abs(stamp - datetime(2001, 1, 1, tzinfo=UTC)) < timedelta(minutes=5)


async def test_it_outlasts_its_broker(url, broker, box):
    broker.kill()
    ward = await ward_when(url, lambda ward: ward["alarms"])
    assert [shown["title"] for shown in ward["alarms"]] == ["Broker lost"]
    assert [tile["rate_bpm"] for tile in ward["tiles"]] == [None, None]
    assert (await post_command(url, **PAUSE))[0] == 503
    broker.start()
    await ward_when(url, lambda ward: not ward["alarms"] and ward["tiles"][0]["rate_bpm"])


async def test_a_burst_longer_than_the_backlog_limit_is_read_whole(url, box, monkeypatch):
    monkeypatch.setattr(link, "_MAX_BACKLOG", 100)
    for seq in range(600):  # not retained, so a new connection would not bring them back
        box.publish(f"alarms/kind_{seq}", alarm(f"kind_{seq}", seq=seq))
    await ward_when(url, lambda ward: sum("id" in shown for shown in ward["alarms"]) == 600)


async def test_read_only_takes_no_commands(broker):
    async with dashboard(broker.config(), read_only=True) as url:
        assert await post_command(url, **PAUSE) == (403, "This ward view is read-only.")


async def test_a_login_guards_everything_and_is_recorded(broker, box, tmp_path):
    users = write_passwords(tmp_path / "users", {"desk": "pässword"})
    good = basic("desk", "pässword")
    async with dashboard(broker.config(), users_file=users, names=["Ward.test"]) as url:
        for path in ("", "api/ward", "api/review", "handover", "static/main.js"):
            assert (await get(url + path)).status == 401
        for bad in (basic("desk", "x"), basic("x", "pässword"), {"Authorization": "Basic é"}):
            assert (await post_command(url, bad, **PAUSE))[0] == 401
        await ward_when(url, lambda ward: ward["tiles"], headers=good | {"Host": "ward.test"})
        assert (await post_command(url, good, **PAUSE))[0] == 200
        assert [request["by"] for _, request in box.requests()] == ["login desk"]
        guesses = [(await get(url, headers=basic("desk", str(n)))).status for n in range(12)]
        assert guesses[-1] == 429


def test_guessing_holds_back_one_address_for_a_minute(tmp_path):
    accounts = logins.Logins(write_passwords(tmp_path / "users", {"desk": "right"}))
    for _ in range(logins.MAX_FAILURES):
        assert not accounts.check("desk", "wrong", "here", 0)
    with pytest.raises(logins.TooManyFailures):
        accounts.check("desk", "right", "here", 59)
    assert accounts.check("desk", "right", "there", 59)
    assert accounts.check("desk", "right", "here", 61)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_accounts_are_read_as_people_save_them(tmp_path, encoding):
    path = write_passwords(tmp_path / "users", {"zoë": "right"})
    path.write_text(f"# ward\n\n{path.read_text()} \n", encoding=encoding, newline="\r\n")
    assert logins.Logins(path).check("zoë", "right", "here", 0)


@pytest.mark.parametrize(("text", "cause"), [("", "no account"), ("desk:secret", "line 1")])
def test_a_bad_accounts_file_is_refused_unquoted(tmp_path, text, cause):
    (tmp_path / "users").write_text(text)
    with pytest.raises(UserError, match=cause) as error:
        logins.Logins(tmp_path / "users")
    assert "secret" not in str(error.value)


async def test_https(broker, tmp_path):
    files = make_certificates(tmp_path)
    async with dashboard(broker.config(), cert_file=files.cert, key_file=files.key) as url:
        assert url.startswith("https://")
        assert (await get(url, ssl=ssl.create_default_context(cafile=files.ca))).status == 200
    with pytest.raises(UserError, match="not a readable PEM"):
        async with dashboard(broker.config(), cert_file=files.ca, key_file=files.key):
            pass


async def test_a_taken_port_is_one_clear_error(broker):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(OperationError, match=f"{port}: Address already in use"):
            async with dashboard(broker.config(), port=port):
                pass


@pytest.mark.parametrize(
    "line", ['host = "0.0.0.0"', 'host = "::"', 'host = "ward.test"', 'names = ["ward.test"]']
)
def test_any_other_address_requires_a_login(tmp_path, capsys, monkeypatch, line):
    monkeypatch.setattr("bellyband_daemon.cli.dashboard.run_dashboard", None)  # it must not listen
    (tmp_path / "view.toml").write_text(f"[dashboard]\n{line}\n")
    assert main(["dashboard", "-c", str(tmp_path / "view.toml")]) == 2
    assert "requires a login" in capsys.readouterr().err


async def test_the_command_serves_a_config_without_a_box_and_stops_on_sigterm(
    broker, box, tmp_path
):
    text = f"[mqtt]\nport = {broker.port}\n[dashboard]\nstate_dir = 'state'\n"
    (tmp_path / "view.toml").write_text(text)
    words = ["-m", "bellyband_daemon", "dashboard", "-c", tmp_path / "view.toml", "--port", "0"]
    process = await asyncio.create_subprocess_exec(sys.executable, *words, stdout=-1, stderr=-1)
    try:
        url = (await process.stdout.readline()).split()[-1].decode()
        assert url.startswith("http://127.0.0.1:")
        await ward_when(url, lambda ward: ward["tiles"])
    finally:
        process.send_signal(signal.SIGTERM)
        _, errors = await process.communicate()
    assert (process.returncode, b"Traceback" in errors) == (0, False)
