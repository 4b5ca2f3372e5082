"""The harness must notice what it promises to notice."""

import signal
import sys

from harness import Fleet


def test_a_crash_is_remembered_across_a_restart():
    with Fleet() as fleet:
        sleeper = fleet.spawn("sleeper", ["prlimit", "--core=0", "sleep", "60"])
        sleeper.send_signal(signal.SIGABRT)
        sleeper.wait()
        sleeper.start()
        assert fleet.problems() == ["sleeper-1 died of SIGABRT"]


def test_a_sanitizer_report_is_a_problem_but_a_kill_is_not():
    with Fleet() as fleet:
        fleet.spawn("sleeper", ["sleep", "60"]).kill()
        assert fleet.problems() == []
        fleet.spawn("leaky", [sys.executable, "-c", "print('==1==ERROR: LeakSanitizer')"]).wait()
        assert fleet.problems() == ["leaky-2 printed 'ERROR: LeakSanitizer'"]
