"""A grid over the eastern United States. The cities are real; all else is made up."""

from gridbeat_estimators.swing.network import Network
from gridbeat_estimators.widearea.grid import Plant, Site

_SITES = (
    Site("Boston", 42.36, -71.06, 55_000, "northeast"),
    Site("New York", 40.71, -74.01, 80_000, "northeast"),
    Site("Buffalo", 42.89, -78.88, 50_000, "northeast"),
    Site("Pittsburgh", 40.44, -80.00, 70_000, "northeast"),
    Site("Washington", 38.91, -77.04, 70_000, "northeast"),
    Site("Detroit", 42.33, -83.05, 65_000, "midwest"),
    Site("Chicago", 41.88, -87.63, 80_000, "midwest"),
    Site("Cincinnati", 39.10, -84.51, 65_000, "midwest"),
    Site("Minneapolis", 44.98, -93.27, 55_000, "midwest"),
    Site("St. Louis", 38.63, -90.20, 60_000, "midwest"),
    Site("Kansas City", 39.10, -94.58, 55_000, "midwest"),
    Site("Charlotte", 35.23, -80.84, 70_000, "south"),
    Site("Nashville", 36.16, -86.78, 60_000, "south"),
    Site("Atlanta", 33.75, -84.39, 75_000, "south"),
    Site("Little Rock", 34.75, -92.29, 50_000, "south"),
    Site("New Orleans", 29.95, -90.07, 55_000, "south"),
    Site("Jacksonville", 30.33, -81.66, 50_000, "florida"),
    Site("Miami", 25.76, -80.19, 55_000, "florida"),
)
# The west makes more than it uses, so that lines carry enough for their loss to be felt.
_PLANTS = (
    Plant("Lobster Pot", 43.0, -71.7, 900),
    Plant("Pretzel Bend", 41.1, -74.9, 1000),
    Plant("Snowshoe Falls", 42.8, -77.7, 800),
    Plant("Anvil Hollow", 40.0, -80.7, 1300),
    Plant("Crab Cake Point", 38.2, -77.4, 900),
    Plant("Hubcap Harbor", 42.5, -84.0, 1400),
    Plant("Deep Dish", 41.3, -88.4, 1800),
    Plant("Fiddle Creek", 38.6, -85.1, 1200),
    Plant("Loon Echo", 44.4, -92.4, 1500),
    Plant("Paddlewheel", 38.2, -89.4, 1600),
    Plant("Sunflower Flats", 38.6, -95.2, 1400),
    Plant("Dulcimer Gap", 35.6, -80.0, 1100),
    Plant("Banjo Ridge", 35.7, -87.4, 1100),
    Plant("Peach Pit", 33.1, -83.8, 1500),
    Plant("Catfish Crossing", 35.2, -93.0, 1300),
    Plant("Gumbo Bayou", 30.6, -90.8, 1200),
    Plant("Heron Marsh", 29.7, -82.2, 900),
    Plant("Flamingo Key", 26.5, -80.6, 800),
    Plant("Kettle Corn", 41.6, -92.2, 1300),
    Plant("Firefly Knob", 36.7, -83.1, 1700),
)

EASTERN = Network(_SITES, _PLANTS, 60)
