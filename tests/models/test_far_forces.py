"""Far forces at a lower rate stay close to those at every step."""

import numpy as np

import evaclib as ev

ROOM = ev.Room.rectangle(width=8, height=8, doors=[ev.Door(wall="right", center=4, width=1.2)])


def crush(max_time=1.0, **options):
    model = ev.SocialForce.sticco2017(**options)
    return ev.Scenario(model=model, room=ROOM, crowd=ev.Crowd.random(90), max_time=max_time)


def test_the_error_is_small_and_falls_with_the_interval():
    exact, *held = (
        ev.simulate(crush(0.5, far_interval=each), record_every=0.5).isel(time=-1)
        for each in (None, 0.004, 0.02)
    )
    fine, coarse = (float(np.hypot(run.x - exact.x, run.y - exact.y).median()) for run in held)
    assert 0 < fine < coarse / 2
    assert coarse < 0.005


def test_dropping_the_far_forces_would_be_far_worse():
    exact, held, dropped = (
        ev.simulate(crush(0.5, **each), record_every=0.5).x[-1]
        for each in ({}, {"far_interval": 0.02}, {"cutoff": 3})
    )
    assert abs(held - exact).median() < abs(dropped - exact).median() / 4
