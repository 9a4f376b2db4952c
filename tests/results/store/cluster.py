"""A throwaway PostgreSQL on a private socket."""

import os
import shutil
import subprocess
from pathlib import Path

import psycopg

PASSWORD = "s3cret-pw"


def find_binaries():
    """Debian keeps the server's programs off the PATH."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    return Path(found[-1]).parent if found[-1] and os.name == "posix" else None


class Cluster:
    def __init__(self, folder):
        self.folder = Path(folder)
        # PostgreSQL refuses to run as root.
        self._user = "postgres" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(folder, self._user)
        (self.folder / "password").write_text(PASSWORD, "utf-8")
        (self.folder / "password").chmod(0o644)
        self._run("initdb", "-U", "bench", "-A", "password", "--pwfile=password", "--no-sync")

    def url(self, database="postgres", password=PASSWORD):
        return f"postgresql://bench:{password}@/{database}?host={self.folder}"

    def start(self):
        options = f"-c listen_addresses= -k {self.folder} -c fsync=off"
        self._run("pg_ctl", "start", "-w", "-l", "log", "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "-w", "-m", "immediate")

    def _run(self, program, *arguments):
        command = [find_binaries() / program, "-D", "data", *arguments]
        subprocess.run(command, cwd=self.folder, user=self._user, check=True, capture_output=True)


def sql(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None
