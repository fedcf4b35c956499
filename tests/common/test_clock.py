import types

from common.system import clock


def test_time_spent_frozen_is_not_held_against_a_peer(monkeypatch):
    now_s = [100.0]
    monkeypatch.setattr(clock, "time", types.SimpleNamespace(monotonic=lambda: now_s[0]))
    awake, readings = clock.AwakeClock(), []
    for step_s in (0.25, 0.25, 3600, 0.25):
        now_s[0] += step_s
        readings.append(awake.read())
    assert readings == [100.25, 100.5, 101.5, 101.75]
