"""A name service of the test's own; see tests/names/fake_names.cc."""

from .binaries import redoubt_binary


class Names:
    def __init__(self, fleet):
        self._folder = fleet.directory / "names"
        self._folder.mkdir()
        self._stalled = self._folder / ".stalled"

    def serve(self, *servers):
        """They have not started yet."""
        for server in servers:
            server.env = {**server.env, "FAKE_NAMES": str(self._folder),
                          "LD_PRELOAD": str(redoubt_binary("fake-names.so")),
                          "ASAN_OPTIONS": "verify_asan_link_order=0"}

    def add(self, name, ip):
        (self._folder / name).write_text(ip)

    def remove(self, name):
        (self._folder / name).unlink()

    def stall(self):
        self._stalled.touch()

    def stalled_lookups(self):
        return self._stalled.stat().st_size

    def resume(self):
        self._stalled.unlink()
