"""A check is a function that yields rows: a measured error beside its tolerance."""

import warnings
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from importlib.resources import files
from unittest import mock

import numpy as np

import qnm_fenicsx as qnm
from qnm_fenicsx.units import eV, ps

GLASS = qnm.Medium(index=1.45)
SIGMA3 = 1.2e-18j


@dataclass(frozen=True)
class Row:
    name: str
    error: float
    tolerance: float

    @property
    def holds(self):
        return bool(self.error <= self.tolerance)


def relative(name, found, expected, tolerance):
    """The largest relative error of equally many values."""
    found, expected = np.atleast_1d(found, expected)
    if found.shape != expected.shape or not found.size:
        return Row(f"{name}: {found.size} values for {expected.size}", np.inf, tolerance)
    return Row(name, float(np.max(np.abs(found - expected) / np.abs(expected))), tolerance)


def count(name, found, expected):
    return Row(f"{name}: {found} of {expected}", abs(found - expected), 0)


def nearest(modes, frequencies):
    return np.array([modes.nearest(frequency).frequency for frequency in frequencies])


def quality(frequencies):
    return np.real(frequencies) / (2 * np.imag(frequencies))


def balance(name, spectrum, tolerance, suffixes=("",)):
    leaving = ("absorbed", "reflected", "transmitted")
    total = sum(spectrum[f"p_{part}{suffix}"] for part in leaving for suffix in suffixes)
    return relative(f"{name}: balance of power", total, spectrum["p_incident"], tolerance)


def against_full_wave(name, model, pumps, tolerance=1e-3, every=1, **options):
    """Every total power that is not zero, at both frequencies."""
    modal = model.spectrum(pumps, **options)
    direct = model.spectrum(pumps[::every], method="full-wave", **options)
    names = [n for n, c in direct.columns.items() if n[:2] == "p_" and "order" not in n and c.any()]
    found, expected = [modal[n][::every] for n in names], [direct[n] for n in names]
    return relative(f"{name}: modal against full-wave", found, expected, tolerance)


def graphene(fermi_level=0.3, relaxation_time=40.0, **options):
    """In eV and ps."""
    return qnm.Graphene(
        fermi_level=fermi_level * eV, relaxation_time=relaxation_time * ps, **options
    )


def example(name):
    return qnm.read_case(files("qnm_fenicsx") / "examples" / f"{name}.toml")


@contextmanager
def expecting(*phrases):
    """Let the accuracy warnings with these phrases pass, and no others."""
    with warnings.catch_warnings():
        for phrase in phrases:
            warnings.filterwarnings("ignore", f".*{phrase}", qnm.AccuracyWarning)
        yield


def unrevolved():
    """Round bodies are then solved in 3D. Unlike use_symmetry=False, it keeps their mirrors."""
    return mock.patch("qnm_fenicsx.stages.common_axis", return_value=None)


def in_3d(check):
    @wraps(check)
    def rows(*arguments, **options):
        with unrevolved():
            return list(check(*arguments, **options))

    return rows
