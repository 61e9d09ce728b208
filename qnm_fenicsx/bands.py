"""Bands of frequencies."""

from collections.abc import Sequence
from typing import Any

from qnm_fenicsx.errors import InputError, reals

Band = tuple[float, float]  # in Hz
SLACK = 1e-9  # by which the end of a band may be passed, as after a change of units
LOWEST = 1e3  # a frequency below this many hertz was given in another unit


def in_terahertz(band: Sequence[float]) -> str:
    return f"{band[0] / 1e12:.7g} to {band[1] / 1e12:.7g} THz"


def parse_bands(band: Any) -> tuple[Band, ...]:
    """Sorted, with overlapping ones merged."""
    is_list = hasattr(band, "__len__") and len(band) > 0 and hasattr(band[0], "__len__")
    merged: list[Band] = []
    for low, high in sorted(
        sorted(reals("band", ends, 2)) for ends in (band if is_list else [band])
    ):
        if low <= 0:
            raise InputError(
                f"the band {in_terahertz((low, high))} reaches 0, where all static fields lie: "
                "start it at a positive frequency"
            )
        if low < LOWEST:
            raise InputError(f"the band starts at {low:g} Hz: give it in hertz, as 7.5 * THz")
        if merged and low <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((low, high))
    return tuple(merged)


def is_within(band: Band, bands: Sequence[Band]) -> bool:
    return any(
        low * (1 - SLACK) <= band[0] and band[1] <= high * (1 + SLACK) for low, high in bands
    )


def require_within(what: str, band: Band, bands: Sequence[Band]) -> None:
    if not is_within(band, bands):
        raise InputError(
            f"{what}, {in_terahertz(band)}, lies outside the band that the model's mesh is made "
            f"for ({'; '.join(map(in_terahertz, bands))}). Add it to the model's band"
        )
