"""The statistics of the samples in a zone or a hot spot, as files may give them."""

from dataclasses import replace

import numpy as np

from riskmap.decisions.zone_samples import ZoneSamples
from riskmap.outputs.hotspot_file import HOTSPOT, Hotspots

# A zone or a hot spot with fewer samples keeps their statistics to itself.
FEWEST_SAMPLES_SHOWN = 5
HOTSPOT_COUNTS = ("samples", "samples_past_limit")


def public_zone_samples(samples: ZoneSamples) -> ZoneSamples:
    """Withhold the statistics of too few samples, and every highest value, since that is one sample's own."""
    are_enough = samples.count >= FEWEST_SAMPLES_SHOWN
    return ZoneSamples(
        count=np.where(are_enough, samples.count, np.nan),
        highest=np.full(len(are_enough), np.nan),
        student_limit=np.where(are_enough, samples.student_limit, np.nan),
    )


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
