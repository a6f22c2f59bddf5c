"""How often `deblur`, with no option, leaves a picture further from its truth than it was.

    python benchmarks/harm.py CROPS FRAMES

The folders and the cases are those of `validation.py`. A third are whole frames, and a third have no blur.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from validation import HARM, Pictures, case_of, gain_of

from training.scenes import Scenes

CASES = {
    "sharp": 32,
    "bokeh": 28,
    "frame-sharp": 40,
    "frame-shake": 30,
    "frame-defocus": 30,
    "soft": 20,
    "defocus": 20,
    "tremor": 20,
    "shake": 28,
    "moving": 24,
    "night": 12,
    "page": 10,
    "turning": 6,
}
# The share of the pictures that may be harmed, the dB that none may lose, and the dB that blurred frames must gain.
_MOST_HARMED = 0.01
_WORST_LOSS = 1.0
_FRAMES_GAIN = 4.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("crops", type=Path)
    parser.add_argument("frames", type=Path)
    given = parser.parse_args()
    warnings.filterwarnings("ignore", ".*clipped to fit")
    pictures, gains = Pictures(Scenes(given.crops), Scenes(given.frames)), {}
    for kind, count in CASES.items():
        gains[kind] = [gain_of(case_of(kind, number, pictures)) for number in range(count)]
        print(f"{kind:15} {np.mean(gains[kind]):+6.2f} dB, least {min(gains[kind]):+6.2f}", flush=True)
    every, frames = np.concatenate(list(gains.values())), np.mean(gains["frame-shake"] + gains["frame-defocus"])
    harmed = np.count_nonzero(every < -HARM)
    print(f"{harmed} of {len(every)} lose over {HARM} dB, least {every.min():+.2f}; blurred frames {frames:+.2f} dB")
    return int(harmed > _MOST_HARMED * len(every) or every.min() < -_WORST_LOSS or frames < _FRAMES_GAIN)


if __name__ == "__main__":
    sys.exit(main())
