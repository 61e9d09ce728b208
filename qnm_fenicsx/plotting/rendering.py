"""Coloured triangles, drawn by pyvista in a process of its own.

Without a usable OpenGL, VTK ends its process with a segmentation fault, which must not cost the
user a solved model. Run as a script, this file is that process, so it imports nothing of ours.
"""

import io
import os
import subprocess
import sys
import tempfile
from typing import Any

import numpy as np

PIXELS = 1000  # along the longer side
TIMEOUT = 120


class RenderError(Exception):
    """The reason why there is no picture."""


def render(triangles: Any, window: Any, colours: str, limits: tuple[float, float]) -> Any:
    """An RGBA image of `window`, which holds two corners. `triangles` is (n, 3, [x, y, value])."""
    size = np.ptp(window, axis=0)
    # OpenGL works in single precision, so the window becomes a square about the origin.
    points = (triangles[..., :2] - window.mean(axis=0)) / size
    pixels = np.maximum(np.rint(PIXELS * size / size.max()), 16).astype(int)
    values = (triangles[..., 2] - limits[0]) / (limits[1] - limits[0])
    try:
        # Not a pipe: gmsh restores the default of SIGPIPE, so a reader's crash would end us too.
        with tempfile.TemporaryFile() as job:
            np.savez(job, points=points, values=values, pixels=pixels, colours=colours)
            job.seek(0)
            done = subprocess.run(
                [sys.executable, "-P", __file__],
                stdin=job,
                capture_output=True,
                timeout=TIMEOUT,
                env=os.environ | {"PYVISTA_OFF_SCREEN": "true"},
            )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RenderError(str(error)) from None
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise RenderError("no usable OpenGL" if done.returncode < 0 else last_words)
    # A graphics driver may have printed something first.
    image = np.frombuffer(done.stdout[-4 * pixels.prod() :], dtype=np.uint8)
    if image.size != 4 * pixels.prod() or not image[3::4].any():
        raise RenderError("its picture is blank")
    return image.reshape(pixels[1], pixels[0], 4)


def _draw(job: Any) -> bytes:
    import pyvista

    width, height = job["pixels"].tolist()
    points = np.pad(job["points"].reshape(-1, 2) * (width, height), ((0, 0), (0, 1)))
    surface = pyvista.PolyData.from_regular_faces(points, np.arange(len(points)).reshape(-1, 3))
    plotter = pyvista.Plotter(off_screen=True, window_size=[width, height])
    plotter.disable_anti_aliasing()
    plotter.add_mesh(
        surface,
        scalars=job["values"].ravel(),
        cmap=str(job["colours"]),
        clim=(0, 1),
        lighting=False,
        show_scalar_bar=False,
    )
    plotter.enable_parallel_projection()
    plotter.camera_position = [(0, 0, PIXELS), (0, 0, 0), (0, 1, 0)]
    plotter.camera.parallel_scale = height / 2
    return plotter.screenshot(transparent_background=True).tobytes()


if __name__ == "__main__":
    sys.stdout.buffer.write(_draw(np.load(io.BytesIO(sys.stdin.buffer.read()))))
