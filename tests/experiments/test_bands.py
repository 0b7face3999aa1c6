"""`carrier.band`."""

import pytest

from experiments import InputError, load_scenario
from experiments.config.bands import BANDS
from experiments.config.carrier import Carrier


@pytest.mark.parametrize("base", [{}, {"extends": "nr-cell"}, {"extends": "lte-cell"}])
@pytest.mark.parametrize(
    ("carrier", "standard", "frequency_ghz"),
    [
        ({"band": "n78", "tdd": "DDDSU"}, "nr", 3.55),
        ({"band": "N78", "tdd": "DDDSU", "frequency_ghz": 3.7}, "nr", 3.7),
        ({"band": 7}, "lte", 2.655),
    ],
)
def test_a_band_gives_the_standard_and_the_frequency(base, carrier, standard, frequency_ghz):
    scenario, _ = load_scenario(base | {"carrier": carrier})
    assert (scenario.amc, scenario.channel.carrier_ghz) == (standard, frequency_ghz)


def test_every_band_holds_its_default_carrier():
    for name, band in BANDS.items():
        carrier = Carrier(band=name, tdd="DSUDD" if band.is_tdd else "FDD")
        assert carrier.bandwidth_mhz <= band.highest_mhz - band.lowest_mhz


@pytest.mark.parametrize(
    ("carrier", "message"),
    [
        ({"band": "n78"}, "TDD band.*{band: n78, tdd: DDDSU}"),
        ({"band": "n1", "tdd": "DDDSU"}, "FDD band"),
        ({"band": "n1", "frequency_ghz": 3.5}, "outside the band.*2.11 to 2.17 GHz"),
        ({"band": "n20", "bandwidth_mhz": 100}, "wider than the band"),
        ({"band": 7, "standard": "nr"}, "b7 is a band of LTE"),
        ({"band": 78}, "unknown band 78.*n78"),
    ],
)
def test_what_contradicts_the_band_is_refused(carrier, message):
    with pytest.raises(InputError, match=message):
        load_scenario({"carrier": carrier})
