"""Error rates of `hierstitch rx` on simulated recordings with a real receiver's impairments.

The channel here shares no code with the package: it takes `link.modulate` and `link.beacon`, and
measures their energies itself. The receiver runs as a separate process, and sees only a SigMF file
without the link's parameters. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal, stats

import hierstitch as hs

Samples = NDArray[np.complex128]

RATE = 1e6
CARRIER = 915e6
MOST_PPM = 20.0
BEACON_SNR_DB = 5.0
SPREAD_DB = 10.0
MOST_MISSED, MOST_FALSE = 0.05, 0.005


class Scene(NamedTuple):
    """Who sends. Each user's delay and offset are drawn evenly up to these."""

    name: str
    users: int
    ebn0_db: float
    delay: float = 0.0
    offset_hz: float = 0.0


SCENES = (
    Scene("50 users, one transmitter", 50, 11.0),
    Scene("25 separate terminals", 25, 13.0, delay=4.0, offset_hz=20.0),
)


def noise(random: np.random.Generator, count: int) -> Samples:
    """Return complex noise of variance 1."""
    return random.standard_normal(2 * count).view(np.complex128) / np.sqrt(2)


def frame_of(
    link: hs.Link, scene: Scene, messages: list[bytes], random: np.random.Generator
) -> Samples:
    """Return the beacon and the users, at their levels over noise of variance 1."""
    beacon = link.beacon().astype(np.complex128)
    frame = beacon * np.sqrt(10 ** (BEACON_SNR_DB / 10) / np.mean(abs(beacon[beacon != 0]) ** 2))
    powers = 10 ** (random.uniform(0, SPREAD_DB, len(messages)) / 10)
    bits = 8 * link.code.message_bytes
    energies = powers / powers.mean() * bits * 10 ** (scene.ebn0_db / 10)
    for message, energy in zip(messages, energies, strict=True):
        user = link.modulate(message).astype(np.complex128)
        user *= np.sqrt(energy / np.vdot(user, user).real) * np.exp(2j * np.pi * random.random())
        if scene.delay:
            turn = fft.fftfreq(user.size) * random.uniform(0, scene.delay)
            user = fft.ifft(fft.fft(user) * np.exp(-2j * np.pi * turn))
        if scene.offset_hz:
            offset = random.uniform(-scene.offset_hz, scene.offset_hz)
            user *= np.exp(2j * np.pi * offset / RATE * np.arange(user.size))
        frame += user
    return frame


def as_received(sent: Samples, ppm: float, random: np.random.Generator) -> Samples:
    """Apply one oscillator's error to carrier and clock, then noise, DC and an arbitrary gain."""
    times = np.arange(random.random(), sent.size - 1, 1 + ppm * 1e-6)
    fine = signal.resample_poly(sent, 4, 1, window=signal.firwin(161, 0.25, window=("kaiser", 8)))
    heard = ndimage.map_coordinates(fine, [4 * times], order=3)
    heard *= np.exp(2j * np.pi * (random.random() + ppm * 1e-6 * CARRIER / RATE * times))
    heard += noise(random, heard.size) + 2 * np.exp(2j * np.pi * random.random())
    return np.asarray(heard * 10 ** random.uniform(-4, 0))


def receive(folder: Path, chunks: Iterable[Samples]) -> list[tuple[int, bytes]]:
    """Write a recording, and return each frame number and payload that the command prints."""
    with (folder / "air.sigmf-data").open("wb") as file:
        for chunk in chunks:
            file.write(chunk.astype("<c8").tobytes())
    common = {"core:datatype": "cf32_le", "core:sample_rate": RATE, "core:version": "1.0.0"}
    metadata = {"global": common, "captures": [{"core:sample_start": 0}], "annotations": []}
    (folder / "air.sigmf-meta").write_text(json.dumps(metadata))
    command = [sys.executable, "-m", "hierstitch", "rx", str(folder / "air"), "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    records = map(json.loads, done.stdout.splitlines())
    return [(record["frame"], bytes.fromhex(record["payload"])) for record in records]


def measure(
    scene: Scene, recordings: int, frames: int, folder: Path, random: np.random.Generator
) -> bool:
    """Print one scene's error rates, and return whether they meet the targets."""
    link = hs.Link.preset("radio")
    missed = false = heard = 0
    for index in range(recordings):
        batches = [
            [random.bytes(link.code.message_bytes) for _ in range(scene.users)]
            for _ in range(frames + 1)
        ]
        parts = [frame_of(link, scene, batch, random) for batch in batches]
        # The recording opens somewhere in a frame whose beacon it has missed.
        parts[0] = parts[0][random.integers(link.frame_samples // 10, link.frame_samples) :]
        sent = {(number, each) for number, batch in enumerate(batches[1:]) for each in batch}
        ppm = (MOST_PPM, -MOST_PPM)[index] if index < 2 else random.uniform(-MOST_PPM, MOST_PPM)
        got = receive(folder, [as_received(np.concatenate(parts), ppm, random)])
        right = len(sent.intersection(got))
        missed, false, heard = (
            missed + len(sent) - right,
            false + len(got) - right,
            heard + len(got),
        )
    total = recordings * frames * scene.users
    print(
        f"{scene.name}, {scene.ebn0_db:g} dB: missed {share(missed, total)}, "
        f"false {share(false, heard)}",
        flush=True,
    )
    return missed <= MOST_MISSED * total and false < MOST_FALSE * heard


def share(count: int, total: int) -> str:
    """Return a rate with its exact 95% upper bound, were the messages independent."""
    high = stats.beta.ppf(0.975, count + 1, total - count) if count < total else 1.0
    return f"{count} of {total:,} ({count / max(total, 1):.2%}, at most {high:.2%})"


def nothing_sent(kind: str, seconds: int, random: np.random.Generator) -> Iterator[Samples]:
    """Yield noise, a tone 20 dB above it, or silence, a second at a time."""
    count, frequency = int(RATE), random.uniform(-0.3, 0.3)
    for second in range(seconds):
        chunk = np.zeros(count, np.complex128) if kind == "silence" else noise(random, count)
        if kind == "a tone":
            chunk += 10 * np.exp(2j * np.pi * frequency * (second * count + np.arange(count)))
        yield chunk


def main() -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--recordings", type=int, default=10, help="of each scene (default: 10)")
    parser.add_argument(
        "--frames", type=int, help="in each recording (default: enough for 500 messages)"
    )
    parser.add_argument("--lower", type=float, default=0.0, help="lower each Eb/N0 by this many dB")
    parser.add_argument(
        "--seconds", type=int, default=60, help="of noise, tone and silence; 0 skips them"
    )
    args = parser.parse_args()
    random, met = np.random.default_rng(args.seed), True
    with tempfile.TemporaryDirectory() as name:
        for scene in SCENES:
            lowered = scene._replace(ebn0_db=scene.ebn0_db - args.lower)
            frames = args.frames or 500 // scene.users
            met &= measure(lowered, args.recordings, frames, Path(name), random)
        for kind in ("noise", "a tone", "silence") if args.seconds else ():
            count = len(receive(Path(name), nothing_sent(kind, args.seconds, random)))
            print(f"{args.seconds} s of {kind}: {count} messages", flush=True)
            met &= not count
    print("every target is met" if met else "a target is missed")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
