"""Where everything lies in a radio frame, in samples.

    | beacon | guard | slot 0 | slot 1 | ... | slot 15 | guard |

A user's signal, pulse tails included, lies wholly inside the slots.
"""

SAMPLE_RATE = 1_000_000.0
FRAME_SAMPLES = 100_000
BEACON_SAMPLES = 4096
FIRST_SLOT = 4416
SLOT_SAMPLES = 5952
SLOTS = 16
SLOTS_END = FIRST_SLOT + SLOTS * SLOT_SAMPLES

# The outer code: 16 sub-blocks of 14 bits carry 12 bytes.
INFO_BITS = 6
PARITY = (2, 1, 2, 3)

# Chip n of a slot peaks at sample FIRST_CHIP + n * CHIP_SAMPLES of that slot.
CHIPS = 2960
CHIP_SAMPLES = 2
FIRST_CHIP = 14

# The users' spectrum is a raised cosine that ends at +-375 kHz.
ROLL_OFF = 0.5
BAND_EDGE = (1 + ROLL_OFF) * SAMPLE_RATE / (2 * CHIP_SAMPLES)

# Room for the peaks between the link's samples, which a resampler brings out.
RESAMPLED_GAIN = 0.8

# The delays, in samples after the beacon's timing, at which the receiver looks for users.
MIN_DELAY = -2.0
MAX_DELAY = 6.0
