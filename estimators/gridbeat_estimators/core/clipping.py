"""Finds flat tops, which an input that is driven past its range leaves in the wave."""

import numpy as np

from gridbeat_estimators.jit import Floats, Record, kernel

_LOOKS_PER_CYCLE = 24
_FLAT_CYCLES = 1 / 12  # 30 degrees: 3.5 % over range, which takes 0.7 % off the magnitude.

CLIP_FIELDS = [
    ("clip_value", np.float64, (3,)),
    ("clip_rose", np.int64, (3,)),  # Whether the wave rose to that value.
    ("clip_repeats", np.int64, (3,)),
    ("last_clip", np.int64),
]


@kernel
def find_clipping(state: Record, samples: Floats) -> None:
    """Look at samples that start at index `state.count`; note the last flat top's end."""
    stride = max(int(state.cycle / _LOOKS_PER_CYCLE), 1)
    # Two equal samples may lie either side of a true peak; three may not.
    fewest = max(round(_FLAT_CYCLES * state.cycle / stride), 2)
    most = int(state.cycle / stride / 2)  # Longer than this, the phase is dead and not clipped.
    first = -state.count % stride
    looks = (len(samples) - first + stride - 1) // stride
    for phase in range(samples.shape[1]):
        value, rose = state.clip_value[phase], state.clip_rose[phase]
        repeats = state.clip_repeats[phase]
        for look in range(looks):
            n = np.uint64(first + look * stride)
            if samples[n, phase] == value:
                repeats += 1
                continue
            rises = samples[n, phase] > value
            if fewest <= repeats <= most and rises != rose:
                state.last_clip = max(state.last_clip, state.count + np.int64(n))
            value, rose, repeats = samples[n, phase], rises, 0
        state.clip_value[phase], state.clip_rose[phase] = value, rose
        state.clip_repeats[phase] = repeats
