"""The swing model against what mechanics says of it."""

import numpy as np
import pytest

from gridbeat_estimators.swing import (
    EASTERN,
    STEP_S,
    Islanding,
    LineTrip,
    LoadLoss,
    Network,
    Oscillation,
    SwingModel,
    Trip,
)
from gridbeat_estimators.widearea import Monitor, Plant, Site
from gridbeat_estimators.widearea.projection import Projection

KINETIC_MWS = np.array([site.kinetic_mws for site in EASTERN.sites])


def frequencies(model, seconds, every=1):
    rows = range(round(seconds / STEP_S / every))
    return np.array([(model.advance(every), model.frequency_hz)[1] for _ in rows])


def test_left_alone_it_stays_at_rest():
    angles = SwingModel(EASTERN, ambient=0).advance(500)
    assert np.ptp(angles, axis=0).max() < 1e-9


def test_the_run_does_not_depend_on_how_it_is_cut():
    whole, cut = (SwingModel(EASTERN, [Trip(0.5, "Deep Dish")], seed=1) for _ in range(2))
    assert (whole.advance(100) == np.vstack([cut.advance(n) for n in (1, 0, 60, 39)])).all()


@pytest.mark.parametrize(
    ("incident", "surplus_mw"), [(Trip(0, "Deep Dish"), -1800), (LoadLoss(0, "Miami", 500), 500)]
)
def test_the_first_slope_is_that_of_the_swing_equation(incident, surplus_mw):
    hertz = frequencies(SwingModel(EASTERN, [incident], ambient=0), 0.05)[-1]
    rocof = (np.average(hertz, weights=KINETIC_MWS) - 60) / 0.05
    assert rocof == pytest.approx(surplus_mw * 60 / (2 * KINETIC_MWS.sum()), rel=0.01)


@pytest.mark.parametrize("plant", EASTERN.plants[::3], ids=lambda plant: plant.name)
def test_a_disturbance_travels_at_a_visible_speed(plant):
    hertz = frequencies(SwingModel(EASTERN, [Trip(0, plant.name)], ambient=0), 4)
    arrival_s = (hertz < 60 - 0.005).argmax(axis=0) * STEP_S
    lat, lon = np.array([(site.lat, site.lon) for site in EASTERN.sites]).T
    distance_km = np.linalg.norm(Projection(plant.lat, plant.lon).to_plane(lat, lon), axis=1)
    assert 1000 < 1 / np.polyfit(distance_km, arrival_s, 1)[0] < 2000


def test_a_line_trip_moves_angles_and_not_the_balance():
    model = SwingModel(EASTERN, [LineTrip(0.1, "Chicago", "Detroit")], ambient=0)
    angles = model.advance(3000)
    across = angles[:, EASTERN.site_number("Chicago")] - angles[:, EASTERN.site_number("Detroit")]
    assert across[-1] > 1.2 * across[0] > 0
    assert np.average(model.frequency_hz, weights=KINETIC_MWS) == pytest.approx(60, abs=1e-9)


def test_islands_settle_apart_by_what_crossed_the_cut():
    model = SwingModel(EASTERN, [Islanding(0, "florida")], ambient=0)
    model.advance(9000)
    inside, deviation = np.array(EASTERN.area_members("florida")), model.frequency_hz - 60
    assert deviation[inside].max() < -0.1
    assert np.ptp(deviation[~inside]) < 1e-4
    assert deviation @ KINETIC_MWS == pytest.approx(0, abs=1e-3)


def test_a_forced_oscillation_has_its_frequency_and_ends():
    model = SwingModel(EASTERN, [Oscillation(0, "Deep Dish", 100, 0.8, 30)], ambient=0)
    hertz = frequencies(model, 70, every=5)[:, EASTERN.site_number("Chicago")] - 60
    assert np.abs(np.fft.rfft(hertz[200:600])).argmax() / 20 == 0.8
    assert np.ptp(hertz[-100:]) < np.ptp(hertz[500:600]) / 20


def test_a_plant_comes_back_to_be_tripped_again_and_raises_nothing_by_it():
    model = SwingModel(EASTERN, seed=5)
    monitor, events = Monitor(EASTERN.sites, 60, 10, plants=EASTERN.plants), []
    for lap, seconds in enumerate((15, 100, 100)):
        if lap:
            assert model.trip("Deep Dish") == pytest.approx(1800, rel=0.01)
            assert model.trip("Deep Dish") == model.output_mw["Deep Dish"] == 0
        times_ns = round(model.elapsed_s * 1e9) + np.arange(10 * seconds) * 10**8
        events += monitor.process(times_ns, frequencies(model, seconds, every=10)).events
    final = [(event.kind, round(event.time_ns / 1e9)) for event in events if event.final]
    assert final == [("generation_loss", 15), ("generation_loss", 115)]
    assert model.frequency_hz == pytest.approx(60, abs=0.02)


def test_any_sites_make_a_connected_grid():
    places = np.random.default_rng(0).uniform(40, 50, (30, 2))
    places[1] = places[0]
    sites = [Site(str(number), lat, lon, 5000) for number, (lat, lon) in enumerate(places)]
    model = SwingModel(Network(sites, [], 50), [LoadLoss(0, "0", 100)], ambient=0)
    model.advance(1400)
    assert model.frequency_hz.min() > 50.02


@pytest.mark.parametrize(
    ("sites", "plants", "cause"),
    [
        (EASTERN.sites[:1], [], "2 to 200 sites"),
        ([*EASTERN.sites, Site("x", 1, 2)], [], "'x' needs lat, lon and kinetic_mws"),
        (EASTERN.sites, [Plant("p", 1, 2)], "'p' needs a p_mw"),
    ],
)
def test_what_is_missing_is_named(sites, plants, cause):
    with pytest.raises(ValueError, match=cause):
        Network(sites, plants, 60)
