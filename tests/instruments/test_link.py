"""The link against the ways in which VISA connections go wrong."""

import asyncio
import base64
import json
import os
import socket
import threading
import time

import pytest

from hilbench.errors import RigError
from hilbench.instruments.link import Link
from hilbench.instruments.visa import VisaPort
from hilbench.links.journal import Journal

IDENTITY = "MAKER,MODEL,1,1.0"
DATA = bytes([10, 10, 13, 10, 0, 255, 35, 32]) * 3000
BLOCK = b"#8%08d" % len(DATA) + DATA + b"\n"


@pytest.fixture(params=["pyvisa-py's socket", "VISA calls alone"])
async def open_link(request, lab, monkeypatch):
    """The second kind reads as the link does on every other back end and interface."""
    if request.param == "VISA calls alone":
        monkeypatch.setattr(VisaPort, "_set_up_socket", lambda self: None)
    links = []

    def open_link(replies, seconds=0.3):
        server = lab.scripted({"*IDN?": IDENTITY, **replies})
        resource = f"TCPIP::127.0.0.1::{server.port}::SOCKET"
        port = VisaPort(resource, "@py", seconds, None)
        links.append(Link("unit", resource, port, timeout=seconds, journal=lab.journal))
        return links[-1], server

    yield open_link
    for link in links:
        await link.close()


sockets_only = pytest.mark.parametrize("open_link", ["pyvisa-py's socket"], indirect=True)


def ask(link, message):
    return link.run(lambda session: session.query(message))


def slow(seconds, reply):
    return lambda _: time.sleep(seconds) or reply


async def test_after_a_timeout_it_reopens_identifies_and_never_repeats(open_link):
    link, server = open_link({"SLOW?": slow(0.4, "old"), "NEXT?": "new"})
    with pytest.raises(RigError, match=r"unit \(TCPIP.*no answer to 'SLOW\?' within 0.3 s. Check"):
        await ask(link, "SLOW?")
    assert await ask(link, "NEXT?") == "new"
    assert server.heard == ["*IDN?", "SLOW?", "*IDN?", "NEXT?"]
    assert server.connections == 2


async def test_half_a_reply_is_not_kept_for_the_next_query(open_link):
    link, _ = open_link({"HALF?": b"1.23", "NEXT?": "4E-06"})
    with pytest.raises(RigError):
        await ask(link, "HALF?")
    assert await ask(link, "NEXT?") == "4E-06"


async def test_cancelling_never_shifts_replies(open_link):
    link, _ = open_link({f"Q{n}?": slow(0.004, str(n)) for n in range(20)}, seconds=2)
    for n in range(0, 20, 2):
        task = asyncio.create_task(ask(link, f"Q{n}?"))
        await asyncio.sleep(n * 2e-4)
        task.cancel()
        assert await ask(link, f"Q{n + 1}?") == str(n + 1)


async def test_any_task_on_any_event_loop_gets_its_own_reply(open_link):
    link, _ = open_link({f"Q{n}?": str(n) for n in range(30)}, seconds=2)

    async def many():
        return await asyncio.gather(*(ask(link, f"Q{n}?") for n in range(30)))

    loops = [asyncio.to_thread(asyncio.run, many()) for _ in range(3)]
    assert await asyncio.gather(many(), *loops) == [[str(n) for n in range(30)]] * 4


@sockets_only
async def test_a_trickle_cannot_outlast_the_timeout(open_link):
    def trickle(connection):
        for _ in range(100):
            connection.sendall(b"1")
            time.sleep(0.02)
        return ""

    link, _ = open_link({"DRIP?": trickle})
    with pytest.raises(RigError, match="no answer"):
        await ask(link, "DRIP?")


@sockets_only
async def test_a_closed_connection_is_named_and_not_waited_out(open_link):
    link, _ = open_link({"BYE?": lambda peer: peer.shutdown(socket.SHUT_RDWR)}, seconds=60)
    with pytest.raises(RigError, match="closed the connection"):
        await ask(link, "BYE?")


def test_nagles_algorithm_is_off(lab):
    port = VisaPort(f"TCPIP::127.0.0.1::{lab.scripted({}).port}::SOCKET", "@py", 1, None)
    port.open()
    assert port._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    port.close()


@pytest.mark.parametrize("ending", [b"\n", b"\n\n", b"\r\n"])
async def test_a_block_keeps_its_line_feeds_and_leaves_nothing_behind(open_link, ending):
    link, _ = open_link({"DATA?": BLOCK[:-1] + ending, "NEXT?": "1"}, seconds=2)
    for _ in range(2):
        assert await link.run(lambda session: session.query_block("DATA?")) == DATA
    assert await ask(link, "NEXT?") == "1"


@pytest.mark.parametrize("reply", [b"#15abc\n", b"#12abcd\n", b"+0\n", b"#0abc\n", b"#2x1a\n"])
async def test_a_malformed_block_is_an_error(open_link, reply):
    link, _ = open_link({"DATA?": reply, "NEXT?": "1"})
    with pytest.raises(RigError):
        await link.run(lambda session: session.query_block("DATA?"))
    assert await ask(link, "NEXT?") == "1"


async def test_another_instrument_at_the_address_is_sent_nothing(open_link):
    link, server = open_link({"BAD?": "nan"})
    with pytest.raises(RigError, match="unexpected reply"):
        await link.run(lambda session: session.number(session.query("BAD?")))
    server.replies["*IDN?"] = "MAKER,MODEL,2,1.0"
    with pytest.raises(RigError, match="now answers in place of"):
        await link.make_safe("OFF", lambda session: None)
    assert "OFF" not in server.heard


async def test_closing_one_link_leaves_the_others_and_refuses_more_work(open_link):
    (first, _), (second, server) = open_link({}), open_link({})
    await asyncio.gather(ask(first, "*IDN?"), ask(second, "*IDN?"))
    await first.close()
    assert await ask(second, "*IDN?") == IDENTITY
    assert server.connections == 1
    with pytest.raises(RigError, match="closed"):
        await ask(first, "*IDN?")


@sockets_only
async def test_the_transcript_holds_writes_replies_blocks_and_errors(open_link, lab, tmp_path):
    lab.journal.start_tracing()
    link, _ = open_link({"DATA?": BLOCK})
    await link.run(lambda session: (session.write("GO"), session.query_block("DATA?")))
    with pytest.raises(RigError):
        await ask(link, "MUTE?")
    lab.journal.save_to(tmp_path / "trace")
    lab.journal.save_to(None)
    lines = (tmp_path / "trace").read_text(encoding="utf-8").splitlines()
    opened, identity, write, block, mute = map(json.loads, lines)
    assert opened["open"].endswith("SOCKET")
    assert (identity["link"], identity["send"], identity["reply"]) == ("unit", "*IDN?", IDENTITY)
    assert write.keys() == {"t", "link", "send"}
    assert base64.b64decode(block["block"]) == DATA
    assert "no answer" in mute["error"]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
@pytest.mark.parametrize("ending", [b"\r", b"\r\n", b"\n", b"\n\r"])
async def test_a_serial_instrument_may_end_its_replies_any_way(ending):
    import termios

    far, near = os.openpty()
    heard = []

    def instrument():
        with os.fdopen(far, "r+b", buffering=0, closefd=False) as line:
            heard.append(line.readline())
            for reply in (IDENTITY.encode(), b"1.000000E-06"):
                heard.append(line.readline())
                line.write(reply + ending)

    resource = f"ASRL{os.ttyname(near)}::INSTR"
    link = Link("unit", resource, VisaPort(resource, "@py", 2, 57600), timeout=2, journal=Journal())
    threading.Thread(target=instrument, daemon=True).start()
    try:
        assert await ask(link, ":SENS:CURR:PROT?") == "1.000000E-06"
        assert heard == [b"\r\n", b"*IDN?\r\n", b":SENS:CURR:PROT?\r\n"]
        assert termios.tcgetattr(near)[4] == termios.B57600
    finally:
        await link.close()
        os.close(far)
        os.close(near)
