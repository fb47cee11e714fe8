"""The statistics of the samples in a zone or a hot spot, as files may give them."""

from dataclasses import replace

import numpy as np

from riskmap.decisions.zone_samples import ZoneSamples
from riskmap.outputs.hotspot_file import HOTSPOT, Hotspots

# A zone or a hot spot with fewer samples keeps their statistics to itself.
FEWEST_SAMPLES_SHOWN = 5
HOTSPOT_COUNTS = ("samples", "samples_past_limit")


def public_zone_samples(samples: ZoneSamples) -> ZoneSamples:
    """Withhold the count of too few samples, and every statistic of their values.

    The highest value is one sample's own. Student's limit gives a value away too, if that is the zone's only
    detection or dwarfs all the others.
    """
    count = np.where(samples.count >= FEWEST_SAMPLES_SHOWN, samples.count, np.nan)
    withheld = np.full(len(count), np.nan)
    return ZoneSamples(count=count, highest=withheld, student_limit=withheld)


def public_hotspots(hotspots: Hotspots) -> Hotspots:
    """Withhold the counts of samples in the hot spots that have too few."""
    # Whole numbers cannot be left empty.
    fields = [(name, float if name in HOTSPOT_COUNTS else HOTSPOT[name]) for name in HOTSPOT.names or ()]
    ranked = []
    for spots in hotspots.ranked:
        public = spots.astype(fields)
        for name in HOTSPOT_COUNTS:
            public[name][spots["samples"] < FEWEST_SAMPLES_SHOWN] = np.nan
        ranked.append(public)
    return replace(hotspots, ranked=ranked)
