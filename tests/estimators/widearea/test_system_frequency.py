import gc
import itertools
import tracemalloc

import numpy as np
import pytest

from gridbeat_estimators.widearea import Monitor, Plant, Site, Status, without_swings
from tests.estimators.widearea.scenes import Scene

SITES = [
    Site("a", kinetic_mws=6000, area="north"),
    Site("b", kinetic_mws=3000, area="north"),
    Site("c", kinetic_mws=1000, area="south"),
]


def test_sites_are_weighted_by_inertia_for_the_system_and_each_area():
    update = Monitor(SITES, 50, 10).process([0], [[50.0, 50.03, 49.9]], rocof=[[0.1, 0.2, -0.2]])
    assert update.system[0].tolist() == pytest.approx((0, 49.999, 0.1, 1, 0.13, 50.0, 3))
    assert update.areas["north"]["frequency"] == pytest.approx([50.01])
    assert update.areas["south"]["frequency"] == pytest.approx([49.9])
    assert update.left_out() == {}
    assert update.islands == {}


def test_weights_are_equal_where_none_is_given():
    update = Monitor([Site("a"), Site("b")], 50, 10).process([0], [[50.0, 50.02]])
    assert update.system["frequency"] == pytest.approx([50.01])


def test_absent_and_impossible_values_are_left_out_and_named():
    rows = [[50.0, np.nan, 0.0], [np.nan, np.inf, np.nan]]
    update = Monitor(SITES, 50, 10).process([0, 10**8], rows)
    assert update.left_out(0) == {"b": "absent", "c": "out_of_range"}
    assert update.system["frequency"] == pytest.approx([50, np.nan], nan_ok=True)
    assert update.system["coverage"] == pytest.approx([0.6, 0])


def test_rocof_comes_from_frequency_where_it_is_not_reported():
    scene = Scene(seconds=3)
    scene.frequency += 0.002 * scene.since(0)
    rocof = scene.run().update.system["rocof"]
    assert np.isnan(rocof[0])
    assert rocof[scene.rate :] == pytest.approx(0.002)


@pytest.mark.parametrize(("rate", "rows"), [(10, 1), (10, 2), (60, 6)])
def test_a_spike_is_left_out_for_just_as_long_as_it_lasts(rate, rows):
    scene = Scene(seconds=4, rate=rate).noise(0.001)
    scene.frequency[2 * rate : 2 * rate + rows, 3] += 0.04
    update = scene.run().update
    assert np.argwhere(update.status).tolist() == [[2 * rate + k, 3] for k in range(rows)]
    assert update.left_out(2 * rate) == {"s3": "spike"}


def test_a_frozen_site_is_left_out_until_it_moves_again():
    scene = Scene(seconds=10, rate=10).noise()
    scene.frequency[20:70, 4] = scene.frequency[20, 4]
    status = scene.run().update.status
    assert np.flatnonzero(status[:, 4] == Status.FROZEN).tolist() == list(range(40, 70))


def test_a_perfectly_steady_grid_is_not_frozen():
    assert not Scene(seconds=10).run().update.status.any()


def test_a_slow_site_counts_between_its_reports_but_not_after_its_last():
    scene = Scene(sites=4, seconds=4, rate=60).noise()
    rows = np.arange(240)
    scene.frequency[(rows % 6 > 0) | (rows > 180), 0] = np.nan
    counted = scene.run().update.system["sites"]
    assert (counted[12:186] == 4).all()
    assert (counted[186:] == 3).all()


def test_results_do_not_depend_on_how_rows_are_cut():
    scene = Scene(seconds=45, rate=10).loss(8, 1000).split(30, [0, 1, 2], 0.5).field_sensors()
    angle, whole = scene.angles(), scene.run(scene.angles())
    monitor = scene.monitor()
    cuts = [0, 0, *np.cumsum(scene.rng.integers(1, 9, 80)), len(angle)]
    parts = [
        monitor.process(scene.time_ns[a:b], scene.frequency[a:b], angle[a:b])
        for a, b in itertools.pairwise(cuts)
    ]
    assert whole.kinds == ["generation_loss", "islanding"]
    assert [e for part in parts for e in part.events] + monitor.finish() == whole.revisions
    assert np.concatenate([p.system for p in parts]).tobytes() == whole.update.system.tobytes()
    assert np.array_equal(np.concatenate([p.status for p in parts]), whole.update.status)


def test_skipped_rows_are_the_same_as_absent_ones():
    scene = Scene(seconds=15, rate=10).loss(10, 1000).noise()
    kept = (scene.time_s < 4) | (scene.time_s > 5.5)
    monitor = scene.monitor()
    update = monitor.process(scene.time_ns[kept], scene.frequency[kept])
    scene.frequency[~kept] = np.nan
    whole = scene.run()
    assert update.system.tobytes() == whole.update.system[kept].tobytes()
    assert update.events + monitor.finish() == whole.revisions != []


def test_memory_does_not_grow():
    scene = Scene(sites=50, seconds=60, rate=10).noise()
    monitor, held = scene.monitor(), []
    tracemalloc.start()
    for minute in range(3):
        monitor.process(scene.time_ns + minute * 60 * 10**9, scene.frequency)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[1] < scene.frequency.nbytes / 20


def test_hindsight_removes_the_swing_that_wrong_weights_let_through():
    scene = Scene(seconds=15).loss(3, 2000)
    true_hz = scene.frequency.mean(axis=1)
    scene.sites = [
        Site(site.name, kinetic_mws=1 + 9 * (lon < -92))
        for site, lon in zip(scene.sites, scene.lon, strict=True)
    ]
    run = scene.swing(3, 0.8, 0.02, damping=0.03).noise().run()
    mean_hz = run.update.system["frequency"]
    closer_hz = without_swings(run.update, scene.frequency, run.events)
    assert np.std(closer_hz - true_hz) < np.std(mean_hz - true_hz) / 4
    assert np.array_equal(closer_hz[:80], mean_hz[:80])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Monitor([], 50, 10), "at least one site"),
        (lambda: Monitor([Site("a"), Site("a")], 50, 10), "2 sites are named 'a'"),
        (lambda: Monitor(SITES, 50, 0), "row_rate must be above 0"),
        (lambda: Monitor(SITES, 50, 10, mw_per_hz=-1), "mw_per_hz must be above 0"),
        (lambda: Monitor(SITES, 50, 10, locator="x"), "choose response or arrival"),
        (lambda: Site("a", lat=40), "both lat and lon"),
        (lambda: Site("a", kinetic_mws=-1), "0 or more"),
        (lambda: Plant("a", -100, 40), "not a position"),
        (lambda: Monitor(SITES, 50, 10).process([0], [[50, 50]]), r"shape \(1, 3\)"),
        (lambda: Monitor(SITES, 50, 10).process([5, 5], np.zeros((2, 3))), "time must advance"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
