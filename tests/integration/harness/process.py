"""A child process with a log, and a RESP server as one."""

import ctypes
import os
import re
import shutil
import signal
import subprocess
import threading
import weakref

from .ports import CONTROL_PORT_OFFSET
from .resp import DEADLINE, Connection
from .waiting import wait_until

_SANITIZER_REPORT = re.compile(r"(ERROR|WARNING): \w+Sanitizer|: runtime error: ")
_CRASH_SIGNALS = {signal.SIGSEGV, signal.SIGABRT, signal.SIGBUS, signal.SIGILL, signal.SIGFPE,
                  signal.SIGPIPE, signal.SIGTRAP}
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl


def _die_with_parent():
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def join_address(host, port):
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def copy_files(source, target):
    """Makes one server's directory like another, but for the config. It overwrites in place."""
    for path in sorted(target.rglob("*"), reverse=True):
        if path.suffix != ".conf" and not (source / path.relative_to(target)).exists():
            path.rmdir() if path.is_dir() else path.unlink()
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("*.conf"), dirs_exist_ok=True)


class Process:
    """Runs in `directory`. Its output, from every start, gathers in `log_path`."""

    def __init__(self, name, argv, directory, env=None):
        self.name = name
        self.argv = [str(arg) for arg in argv]
        self.directory = directory
        self.env = env or {}
        self.log_path = directory.with_name(f"{name}.log")
        self._child = None
        self._crashes = []

    def __repr__(self):
        return self.name

    @property
    def pid(self):
        return self._child.pid

    def running(self):
        return self._child is not None and self._child.poll() is None

    def start(self):
        assert not self.running(), f"{self} is already running"
        self._note_crash()
        # The kernel sends that signal when the starting thread ends, not the process.
        on_main = threading.current_thread() is threading.main_thread()
        with open(self.log_path, "ab") as log:
            self._child = subprocess.Popen(
                self.argv, cwd=self.directory, env={**os.environ, **self.env},
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True,
                preexec_fn=_die_with_parent if on_main else None)
        return self

    def wait(self, timeout=DEADLINE):
        """Waits for it to end by itself, and returns the exit status."""
        return self._child.wait(timeout)

    def send_signal(self, number):
        self._child.send_signal(number)

    def pause(self):
        self.send_signal(signal.SIGSTOP)

    def resume(self):
        self.send_signal(signal.SIGCONT)

    def stop(self):
        """SIGTERM; returns the exit status."""
        self.send_signal(signal.SIGTERM)
        self.resume()
        return self.wait()

    def kill(self):
        """SIGKILL, for the children that it forked too."""
        if self.running():
            os.killpg(self.pid, signal.SIGKILL)
            self.wait()

    def restart(self):
        self.stop()
        return self.start()

    def wipe(self):
        """Kills it, and empties its directory of all but its config."""
        self.kill()
        for path in self.directory.iterdir():
            if path.suffix != ".conf":
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        return self

    def copy_files_to(self, directory):
        """As they are at one instant, like a snapshot of its disk."""
        was_running = self.running()
        if was_running:
            os.killpg(self.pid, signal.SIGSTOP)
            os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        try:
            copy_files(self.directory, directory)
        finally:
            if was_running:
                os.killpg(self.pid, signal.SIGCONT)

    def log(self):
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def wait_for_log(self, text):
        wait_until(lambda: text in self.log(), f"{text!r} in the log of {self}")

    def problems(self):
        """Crashes and sanitizer reports, over all its starts."""
        self._note_crash()
        report = _SANITIZER_REPORT.search(self.log())
        return self._crashes + ([f"{self} printed {report[0]!r}"] if report else [])

    def _note_crash(self):
        if self._child is not None and -(self._child.poll() or 0) in _CRASH_SIGNALS:
            self._crashes.append(f"{self} died of {signal.Signals(-self._child.returncode).name}")
            self._child = None


class Server(Process):
    """A node, a sentinel or a peer. `server("GET", "k")` runs a command on a fresh connection."""

    def __init__(self, name, argv, directory, port, password=None, env=None):
        super().__init__(name, argv, directory, env)
        self.host = "127.0.0.1"
        self.port = port
        self.control_port = port + CONTROL_PORT_OFFSET
        self.password = password
        self.tls = None  # An ssl.SSLContext, if `port` wants one.
        self._connections = weakref.WeakSet()

    def __repr__(self):
        return f"{self.name} (port {self.port})"

    @property
    def address(self):
        return join_address(self.host, self.port)

    def start(self, wait=True):
        super().start()
        if wait:
            wait_until(self._answers, f"{self} to answer")
        return self

    def _answers(self):
        assert self.running(), f"{self} ended at start:\n{self.log()[-2000:]}"
        with Connection((self.host, self.port), tls=self.tls) as connection:
            return not str(connection.reply("PING")).startswith("LOADING")

    def connect(self, protocol=2, **options):
        """Logs in, unless given password=None."""
        options.setdefault("password", self.password)
        options.setdefault("tls", self.tls)
        connection = Connection((self.host, self.port), protocol, **options)
        self._connections.add(connection)
        return connection

    def close_connections(self):
        for connection in list(self._connections):
            connection.close()

    def __call__(self, *args):
        with self.connect() as connection:
            return connection(*args)

    def info(self, *sections):
        with self.connect() as connection:
            return connection.info(*sections)
