"""The links by name."""

from __future__ import annotations

from hierstitch.phy.link import Link

PRESETS = ("gmac", "radio")


def build_link(name: str, users: int | None, seed: int) -> Link:
    """Return a preset. Each is imported on demand, so that a program loads only its kernels."""
    if name == "gmac":
        from hierstitch.phy.gmac.link import GmacLink

        return GmacLink(users, seed)
    if name == "radio":
        from hierstitch.phy.radio.link import RadioLink

        return RadioLink(users, seed)
    raise ValueError(f"unknown link preset {name!r}; choose from {', '.join(PRESETS)}")
