"""A picture of a mesh's materials, sheets, PMLs and cell, with the light."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from qnm_fenicsx.geometry.light import Dipole, PlaneWave
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.materials.media import Medium, pec, vacuum
from qnm_fenicsx.materials.sheets import hole
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.background import stack_axes
from qnm_fenicsx.meshing.simplices import Simplices
from qnm_fenicsx.modal.pieces import cut, lattice, touches
from qnm_fenicsx.plotting.figures import length_unit, new_figure

BULK = ("#9ecae1", "#fdd49e", "#a1d99b", "#d4b9da", "#fff7a8", "#c7a27c", "#8dd3c7")
SHEETS = ("#b2182b", "#542788", "#01665e", "#8c510a")
PML_SHADE = 0.72  # of a material's brightness
OFF_FACETS = 1e-6  # of the extent, by which a cut is moved off the mesh's own planes
MOST_ASPECT = 4  # of a panel, beyond which its axes get different scales
LEGEND_INCHES = 1.55  # for each column
VIEWER = (0.43, -0.75, 0.5)  # the direction from which matplotlib looks


def plot_cells(
    structure: Structure, cells: Simplices, unit: float, light: Any, with_edges: bool
) -> Any:
    picture = _Picture(structure, cells, unit, light, with_edges)
    inner = cells.without_pmls.bounds * picture.scale
    shapes = [shape.bounds * picture.scale / unit for shape in structure.drawn] or [inner]
    corners = np.vstack(shapes)
    room = np.ptp(corners, axis=0).max() / 4
    near = np.clip([corners.min(axis=0) - room, corners.max(axis=0) + room], *inner)
    if cells.dimension == 3:
        figure, centre = new_figure(12, 4.6), shapes[0].mean(axis=0)
        window = near if with_edges and not structure.periods else None
        picture.panel(figure.add_subplot(1, 3, 1), 1, centre[1])
        picture.panel(figure.add_subplot(1, 3, 2), 2, centre[2], window)
        picture.view(
            figure.add_subplot(1, 3, 3, projection="3d"), inner if window is None else near
        )
    elif with_edges:
        figure = new_figure(10, 4.8)
        picture.panel(figure.add_subplot(1, 2, 1)).set_title("The whole mesh")
        picture.panel(figure.add_subplot(1, 2, 2), window=near).set_title("Near the shapes")
    else:
        picture.panel((figure := new_figure(6.4, 4.8)).subplots())
    entries, columns = picture.legend, int(figure.get_figwidth() / LEGEND_INCHES)
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )
    return figure


def _name(material: Any, number: int) -> str:
    if material is pec:
        return "pec"
    if (
        material.name
        or not isinstance(material, Medium)
        or material.poles
        or not material.is_isotropic
    ):
        return material.name or f"{type(material).__name__.lower()} {number}"
    epsilon = material.epsilon_tensor[0, 0]
    return f"ε = {epsilon if epsilon.imag else epsilon.real:.4g}"


class _Picture:
    def __init__(
        self, structure: Structure, cells: Simplices, unit: float, light: Any, with_edges: bool
    ) -> None:
        self.structure, self.cells, self.light, self.with_edges = (
            structure,
            cells,
            light,
            with_edges,
        )
        inner = cells.without_pmls
        self.length, self.metres = length_unit(np.ptp(inner.bounds, axis=0).max() * unit)
        self.scale, self.legend = unit / self.metres, dict[str, Any]()
        self.colours: dict[int, str] = {}
        fixed: dict[Any, str] = {vacuum: "white", pec: "0.45", hole: "#d9d9d9"}
        bulk, sheets = (
            iter(BULK * len(structure.materials)),
            iter(SHEETS * len(structure.materials)),
        )
        for number, material in enumerate(structure.materials):
            is_sheet = getattr(material, "is_sheet", False)
            self.colours[number] = colour = fixed.get(material) or next(
                sheets if is_sheet else bulk
            )
            patch = Line2D([], [], c=colour, lw=2.5) if is_sheet else Patch(fc=colour, ec="0.5")
            self.legend[_name(material, number)] = patch

    def panel(
        self, ax: Any, normal: int | None = None, place: float = 0.0, window: Any = None
    ) -> Any:
        """The whole in 2D, or a cut across the axis `normal`."""
        cells, dimension = self.cells, self.cells.dimension
        axes, box = [a for a in range(dimension) if a != normal], cells.bounds * self.scale
        step = OFF_FACETS * np.ptp(box, axis=0).max()

        def flattened(simplices: Array, labels: Array) -> tuple[Array, Array]:
            labelled = np.dstack(
                [simplices * self.scale, np.tile(labels[:, None], simplices.shape[1])]
            )
            labelled = labelled if normal is None else cut(labelled, normal, place + step)
            return labelled[..., axes], np.rint(labelled[:, 0, -1]).astype(int)

        points, parts = lattice(dimension, 4 if cells.order > 1 and dimension == 2 else 1)
        pieces = cells.positions(points)[:, parts].reshape(-1, dimension + 1, dimension)
        triangles, rows = flattened(pieces, np.repeat(np.arange(len(cells)), len(parts)))
        shades = np.where(cells.stretched[rows].any(axis=1), PML_SHADE, 1)[:, None]
        colours = (
            np.array([to_rgb(c) for c in self.colours.values()])[cells.material[rows]] * shades
        )
        ax.add_collection(
            PolyCollection(list(triangles), facecolors=colours, antialiaseds=False, lw=0)
        )
        if (shades < 1).any():
            self.legend["PML (darker)"] = Patch(fc=str(PML_SHADE), ec="0.5")
        facets = cells.facet_corners.reshape(-1, dimension, dimension)
        lines, tags = flattened(facets, cells.facet_tags.ravel())
        if normal is not None:
            is_in_plane = (np.abs(facets[..., normal] * self.scale - place) < step).all(axis=1)
            own = cells.facet_tags.ravel()[is_in_plane]
            flat, colours = (
                facets[is_in_plane][own >= 0][..., axes] * self.scale,
                self._of(own[own >= 0]),
            )
            ax.add_collection(
                PolyCollection(list(flat), facecolors=colours, antialiaseds=False, lw=0)
            )
        if self.with_edges:
            ax.add_collection(LineCollection(list(lines), colors="0.15", linewidths=0.2))
        ax.add_collection(
            LineCollection(list(lines[tags >= 0]), colors=self._of(tags[tags >= 0]), lw=2.5)
        )
        low, high = (box if window is None else window)[:, axes]
        if self.structure.periods and window is None:
            dashed: dict[str, Any] = {"fill": False, "ls": "--", "ec": "black", "lw": 1.2}
            ax.add_patch(Rectangle(low, *(high - low), **dashed, clip_on=False))
            self.legend["cell"] = Patch(**dashed)
        self._draw_light(ax, axes, low, high)
        # What is not meshed is perfect conductor.
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), facecolor="0.45")
        ax.set(xlabel=self._label(axes[0]), ylabel=self._label(axes[1]))
        if max(high - low) < MOST_ASPECT * min(high - low):
            ax.set_aspect("equal")
        if normal is not None:
            ax.set_title(f"{'xyz'[normal]} = {place + 0.0:.4g} {self.length}")
        return ax

    def _of(self, numbers: Array) -> list[str]:
        return [self.colours[number] for number in numbers]

    def _label(self, axis: int) -> str:
        return f"{'xyz'[axis]} ({self.length})"

    def _draw_light(self, ax: Any, axes: list[int], low: Array, high: Array) -> None:
        light, style = self.light, dict[str, Any](color="#e6550d", zorder=5)
        if isinstance(light, Dipole):
            place = np.divide(light.position, self.metres)[axes]
            self.legend["dipole"] = ax.plot(*place, "*", ms=12, **style)[0]
        elif isinstance(light, PlaneWave) and not self.structure.is_crystal:
            up, along = stack_axes(self.cells.dimension, light.azimuth)
            onward, height = (up, 0.15) if light.side == "below" else (-up, 0.85)
            direction = (np.sin(light.angle) * along + np.cos(light.angle) * onward)[axes]
            size = (
                high - low if max(high - low) >= MOST_ASPECT * min(high - low) else min(high - low)
            )
            middle, half = low + (high - low) * (0.2, height), 0.1 * size * direction
            if direction.any():
                arrow = {"arrowstyle": "-|>", "lw": 2, "color": style["color"]}
                ax.annotate("", middle + half, middle - half, arrowprops=arrow)
            self.legend[f"light at {np.degrees(light.angle):.3g}°"] = Line2D(
                [], [], marker=">", **style
            )

    def view(self, ax: Any, box: Array) -> None:
        """The faces between materials, and the sheets. The stack's own faces are seen through."""
        facets, labels = _surfaces(self.cells.without_pmls)
        facets = facets * self.scale
        # The shading follows the order of the corners, so turn every facet towards the viewer.
        is_away = np.cross(*np.diff(facets, axis=1).swapaxes(0, 1)) @ VIEWER < 0
        facets[is_away] = facets[is_away, ::-1]
        is_shown = touches(facets, box)
        media = [self.structure.materials.index(medium) for medium in self.structure.stack.media]
        ax.computed_zorder = False
        for is_stack, alpha in ((True, 0.35), (False, 1)):
            if (chosen := is_shown & (np.isin(labels, media) == is_stack)).any():
                style = {"alpha": alpha, "shade": True, "lw": 0, "antialiaseds": False}
                faces, colours = np.clip(facets[chosen], *box), self._of(labels[chosen])
                ax.add_collection3d(Poly3DCollection(faces, facecolors=colours, **style))
        ax.set(xlim=box[:, 0], ylim=box[:, 1], zlim=box[:, 2])
        ax.set(xlabel=self._label(0), ylabel=self._label(1), zlabel=self._label(2))
        ax.locator_params(nbins=4)
        ax.set_box_aspect(np.ptp(box, axis=0), zoom=0.85)


def _surfaces(cells: Simplices) -> tuple[Array, Array]:
    """Each sheet's and interface's facets once, with the sheet or the later of the materials."""
    keys = np.unique(cells.facet_keys, return_inverse=True)[1].ravel()
    own, tags = np.repeat(cells.material, 4), cells.facet_tags.ravel()
    earlier = np.full(keys.max() + 1, own.max())
    np.minimum.at(earlier, keys, own)
    rows = np.flatnonzero((tags >= 0) | (own > earlier[keys]))
    rows = rows[np.unique(keys[rows], return_index=True)[1]]
    return cells.facet_corners.reshape(-1, 3, 3)[rows], np.where(tags >= 0, tags, own)[rows]
