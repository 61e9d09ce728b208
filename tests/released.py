"""The public interface as data. `python tests/released.py` prints it, for a release's record."""

import inspect
import json
from dataclasses import fields, is_dataclass

import qnm_fenicsx as qnm
from qnm_fenicsx import units
from qnm_fenicsx.units import THz, eV, ps, um

# Members that no page of the manual names, and so are no promise.
INTERNAL = {"oscillators", "pole_conductivity"}


def signature(function):
    """Each parameter's name, kind, and default if that is a plain value."""

    def default(value):
        is_plain = isinstance(value, bool | int | float | str | tuple | None)
        return "required" if value is inspect.Parameter.empty else repr(value) * is_plain

    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in parameters if p.name[0] != "_"]


def members(owner):
    kind = owner if isinstance(owner, type) else type(owner)
    names = {*dir(owner), *(field.name for field in (fields(kind) if is_dataclass(kind) else ()))}
    found = {}
    for name in sorted(name for name in names - INTERNAL if name[0] != "_"):
        member = getattr(kind, name, None)
        found[name] = (
            signature(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
        )
    return found


def results():
    def build(width):
        sheet = qnm.Graphene(fermi_level=0.3 * eV, relaxation_time=1 * ps)
        structure = qnm.Structure(qnm.Stack(period=10 * um), [qnm.Strip(width, sheet)])
        mesh = qnm.MeshOptions(degree=3)
        return qnm.Model(structure, qnm.PlaneWave(), band=(4 * THz, 5 * THz), mesh=mesh)

    model, law = build(5 * um), qnm.kubo_graphene(0.3 * eV, 1 * ps, 300)
    return model, {
        "Modes": (modes := model.modes()),
        "Mode": modes[0],
        "Field": model.field(4 * THz),
        "Spectrum": model.spectrum([4 * THz, 5 * THz]),
        "Size": model.size(),
        "Branches": qnm.follow_modes(build, [5 * um]),
        "Tuning": qnm.tune(
            build, 5 * um, modes[0].frequency.real, frequency=modes[0].frequency.real
        ),
        "Case": qnm.read_case(f"{qnm.__path__[0]}/examples/strip.toml"),
        "Fit": law.fit((4 * THz, 5 * THz)).fit,
    }


def interface():
    found = {"units": sorted(name for name in vars(units) if name[0] != "_")}
    for name in qnm.__all__:
        item = getattr(qnm, name)
        is_error = isinstance(item, type) and issubclass(item, Exception)
        found[name] = {"": signature(item) if callable(item) and not is_error else None}
        found[name] |= members(item) if isinstance(item, type) and not is_error else {}
    _, objects = results()
    found |= {name: members(result) for name, result in objects.items()}
    for name in ("Modes", "Spectrum"):
        found[f"columns of {name}"] = list(objects[name].columns)
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
