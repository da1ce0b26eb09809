import numpy as np
import pytest

from tests.estimators.widearea.scenes import Scene


@pytest.mark.parametrize("offset_hz", [0.05, -0.5])
def test_islanding_gives_the_groups_and_then_a_frequency_for_each(offset_hz):
    scene = Scene(sites=12, seconds=30, rate=10).split(5, [0, 1, 2], offset_hz).noise()
    run = scene.run()
    (event,) = run.events
    assert event.kind == "islanding"
    assert event.time_ns / 1e9 == pytest.approx(5, abs=0.3)
    assert sorted(len(island.sites) for island in event.islands) == [3, 9]
    assert ("s0", "s1", "s2") in [island.sites for island in event.islands]

    update = run.update
    small, large = (update.islands[update.island[-1, site]] for site in (0, 5))
    assert small["frequency"][-1] == pytest.approx(60 + offset_hz, abs=0.002)
    assert large["frequency"][-1] == pytest.approx(60 - offset_hz / 4, abs=0.002)
    assert np.isnan(small["frequency"][0])
    assert update.system["frequency"][-1] == large["frequency"][-1]
    assert update.system["coverage"][-1] == pytest.approx(0.75)
    assert update.left_out() == dict.fromkeys(["s0", "s1", "s2"], "islanded")


def test_islands_that_come_back_into_step_are_one_again():
    update = Scene(seconds=55, rate=10).split(5, [0, 1], 0.3, end_s=20).noise().run().update
    assert update.island[200].any()
    assert not update.island[-1].any()


def test_a_lone_site_is_an_island_if_the_grid_felt_it_leave():
    assert Scene(sites=5, seconds=15).split(5, [0], -0.4).noise().run().kinds == ["islanding"]


@pytest.mark.parametrize("mw", [0, 1000])
def test_a_lone_site_that_strays_unfelt_is_adrift(mw):
    scene = Scene(seconds=20, rate=10).loss(5, mw).noise()
    scene.frequency[100:, 2] += 0.3
    run = scene.run()
    assert "islanding" not in run.kinds
    assert run.update.left_out() == {"s2": "adrift"}
    assert run.update.islands == {}


def test_grids_that_were_never_joined_are_islands_without_an_event():
    scene = Scene(seconds=20, rate=10).noise()
    scene.frequency[:, :6] += 0.05
    run = scene.run()
    assert (run.revisions, len(run.update.islands)) == ([], 2)
