"""A PLC and an MES, written from the manual's tables with nothing of the line's own code."""

import json
import random
import socket
import struct
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

EXAMPLE_HOOKS = Path(__file__).parents[2] / "examples" / "mes_hooks.py"
SORTS = {1: "PASS", 2: "FAIL", 3: "ERROR"}


def frame(pdu):
    return struct.pack(">HHHB", 7, 0, len(pdu) + 1, 1) + pdu


def read_frame(address, count):
    return frame(struct.pack(">BHH", 3, address, count))


def write_frame(address, values):
    count = len(values)
    return frame(struct.pack(f">BHHB{count}H", 16, address, count, 2 * count, *values))


def request_registers(number, boot, serial):
    return [number, boot, *struct.unpack(">32H", serial.encode().ljust(64, b"\0"))]


def registers_in(reply):
    return struct.unpack(f">{reply[8] // 2}H", reply[9:])


class Connection:
    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=60)
        self._file = self.socket.makefile("rb")

    def close(self):
        self._file.close()
        self.socket.close()

    def say(self, text):
        self.socket.sendall(text.encode() + b"\r\n")

    def hear(self):
        if not (line := self._file.readline()).endswith(b"\n"):
            raise ConnectionError("closed")
        return line.decode().strip()

    def ask(self, text):
        self.say(text)
        return self.hear()

    def exchange(self, message):
        self.socket.sendall(message)
        if len(header := self._file.read(6)) < 6:
            raise ConnectionError("closed")
        return header + self._file.read(header[5])

    def status(self):
        """Return state, accepted, verdict, bin, safe, done and boot."""
        return registers_in(self.exchange(read_frame(100, 7)))

    def write(self, address, values):
        """Return the exception code, or 0."""
        reply = self.exchange(write_frame(address, values))
        return reply[8] if reply[7] & 0x80 else 0


class Plc:
    """Sorts one part after another. It reconnects, and has a part tested again after a restart.

    `disturb` is called before each message, and may drop the connection by raising OSError.
    """

    def __init__(self, protocol, port, disturb=lambda: None):
        self._step = {"modbus": self._modbus_step, "tcp": self._text_step}[protocol]
        self.port, self._disturb = port, disturb
        self._connection = self._request = None

    def sort(self, serial):
        """Return the sort and the bin."""
        self._request, deadline = None, time.monotonic() + 300
        while time.monotonic() < deadline:
            try:
                self._connection = self._connection or Connection(self.port)
                if result := self._step(self._connection, serial):
                    return result
            except OSError:
                self.close()
            time.sleep(0.005)
        raise TimeoutError(serial)

    def close(self):
        if self._connection:
            self._connection.close()
        self._connection = None

    def _modbus_step(self, line, serial):
        self._disturb()
        state, accepted, verdict, number, safe, done, boot = line.status()
        if self._request and self._request[1] != boot:
            self._request = None
        if state == 3 and self._request and done == self._request[0]:
            assert safe
            return SORTS[verdict], number
        self._disturb()
        if state == 3:
            line.write(40, [done])
        elif state == 1 or self._request:  # a request is repeated until its result comes
            self._request = self._request or (accepted % 65535 + 1, boot)
            line.write(0, request_registers(*self._request, serial))
        return None

    def _text_step(self, line, serial):
        self._disturb()
        _, state, accepted, boot = line.ask("STATUS?").split()
        if self._request and self._request[1] != boot:
            self._request = None
        if not self._request and state != "READY":
            if state == "DONE":
                line.say(f"ACK {accepted}")
            return None
        self._request = self._request or (int(accepted) % 65535 + 1, boot)
        reply = line.ask(f"START {self._request[0]} {serial}")
        if reply.startswith("BUSY"):
            self._disturb()
            reply = line.hear()
        if not reply.startswith("RESULT"):
            return None
        _, number, its_serial, sort, bin_number, safe = reply.split()
        assert (int(number), its_serial, safe) == (self._request[0], serial, "SAFE")
        return sort, int(bin_number)


@contextmanager
def flaky_mes(seed, failure_rate):
    """Yield a server that refuses serials with "held", and fails before or after it takes a run."""
    chance = random.Random(seed)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if self.path == "/allow":
                return self._reply(
                    200, {"allowed": "held" not in body["serial"], "reason": "Held."}
                )
            fault = chance.random() < server.failure_rate and chance.choice(["500", "cut", "late"])
            if fault in (False, "late"):
                server.runs.setdefault(self.headers["Idempotency-Key"], body)
            server.posts += 1
            return None if fault in ("cut", "late") else self._reply(500 if fault else 200, {})

        def _reply(self, status, body):
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *message):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.runs, server.posts, server.failure_rate = {}, 0, failure_rate
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.handle_error = lambda *request: None  # a killed line leaves a request half sent
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
