"""Pictures and films of a field."""

import base64
import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import animation
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .._core import AXES, Floats, Function, InputError, number
from .files import atomic, writable
from .frames import SavedFields
from .painters import painter
from .space import sampling

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp")
_FILMS = {".gif": "pillow", ".html": "html", ".mp4": "ffmpeg"}
_AXES_KEYWORDS = [axis + what for what in ("label", "scale", "lim") for axis in AXES]
_LONGEST_STRIP = 50  # length over width; with equal scales, a longer domain would look like a line
_ROUND_OFF = 1e-11  # of the values; a field that varies less is drawn as a constant


class Picture:
    """Draws a `field` of `saved`, on scales that fit the frames numbered in `shown`.

    `style` holds the keywords of `Solution.plot`. Without `ax`, the picture gets a new figure, which
    pyplot manages if it is for the `screen`.
    """

    def __init__(
        self, saved: SavedFields, field: Any, shown: Any, style: Any, ax: Any = None, screen: bool = False
    ) -> None:
        name, space = saved.field_name(field), saved.space
        self._space, self._times, self._frames = saved.space_of(name), saved.times, saved.frames[name]
        self._name = (name if self._frames.ndim == 2 else f"|{name}|").replace("$", r"\$")  # not a formula
        self._style = dict(style)  # what is left of it goes to matplotlib
        self._title, self._exact = self._style.pop("title", None), self._style.pop("exact", None)
        plane, edges = self._style.pop("slice", None), self._style.pop("edges", False)
        colorbar = self._style.pop("colorbar", True)
        self._axes_style = {key: self._style.pop(key) for key in _AXES_KEYWORDS if key in style}
        dim = space.mesh.dim
        if dim > 1 and self._exact is not None:
            raise InputError(f"exact= is for curves in 1D, not for {dim}D. Try sol.error(exact).")
        self._painter = painter(self._space, plane, edges) if dim > 1 or plane is not None else None
        ends = [(values.min(), values.max()) for values in map(self._values, shown)]
        self.range = _colour_range(float(np.min(ends)), float(np.max(ends)))
        axes = self._painter.axes if self._painter else [0]
        nodes = space.geometry()[0][:, axes]
        self._bounds = np.stack([nodes.min(axis=0), nodes.max(axis=0)], axis=1)
        self.ax = _new_axes(np.ptp(nodes, axis=0), screen) if ax is None else ax
        if (len(axes) == 3) != (self.ax.name == "3d"):
            raise InputError('A surface needs axes made with projection="3d"; a slice or a plane plain ones.')
        self.figure = self.ax.figure.figure  # the second step leaves a subfigure
        self.ax.set(**{f"{a}label": AXES[k] for a, k in zip(AXES, axes, strict=False)})
        if self._painter:
            self._set_colours(colorbar)
        else:
            self._set_curves()

    def draw(self, k: int, **style: Any) -> list[Any]:
        """Draw frame `k`, and return the artists."""
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", "The following kwargs were not used")
                artists = self._draw(k, style | self._style)
            self.ax.set(**self._axes_style)
        except (AttributeError, UserWarning) as error:
            # Matplotlib has no type of error for an unknown keyword, and names it only in the text.
            refused = re.search(r"(?:keyword argument|not used by \w+:) '(\w+)'", str(error))
            if not refused:
                raise
            raise InputError(
                f"This picture takes no {refused[1]}=. Try title, label, xlabel, xlim, edges, colorbar, "
                "slice, exact, cmap, vmin, vmax or a matplotlib keyword that suits it. Set the rest on the "
                "axes that plot returns."
            ) from error
        return artists

    def _draw(self, k: int, style: dict[str, Any]) -> list[Any]:
        """Draw frame `k` with its title, and fit the axes to the domain."""
        t, caption = self._times[k], self._painter.caption if self._painter else ""
        when = f" at t = {t:.6g}" if self._times[-1] > 0 else ""
        self.ax.set_title(self._name + caption + when if self._title is None else self._title)
        if self._painter is None:
            return self._curve(self._values(k), t, style)
        artists = self._painter.paint(self.ax, self._values(k), style)
        self.ax.set(**{f"{a}lim": limits for a, limits in zip(AXES, self._bounds, strict=False)})
        sides = np.ptp(self._bounds, axis=1)
        if len(sides) == 3:
            self.ax.set_box_aspect(sides, zoom=0.88)
            for a, side in zip(AXES, sides, strict=True):
                bins = max(1, round(5 * side / sides.max()))
                self.ax.locator_params(axis=a, nbins=bins, prune="lower" if a != "x" and bins > 2 else None)
                getattr(self.ax, f"{a}axis").labelpad = 10 * side / sides.max()
        else:
            self.ax.set_aspect("equal" if sides.max() < _LONGEST_STRIP * sides.min() else "auto")
        return artists

    def _values(self, k: int) -> Floats:
        """Return the values of frame `k`; for a vector field, their lengths."""
        return self._frames[k] if self._frames.ndim == 2 else np.linalg.norm(self._frames[k], axis=1)

    def _set_colours(self, colorbar: bool) -> None:
        """Fix the colour scale of a picture in 2D or 3D, and add its colour bar if wanted."""
        style = self._style
        ends = style.pop("vmin", self.range[0]), style.pop("vmax", self.range[1])
        scale = ScalarMappable(style.get("norm") or Normalize(), style.get("cmap"))
        scale.norm.autoscale_None(np.array(ends, float))
        scale.set_clim(*(None if style.get("norm") else end for end in ends))
        style.update(norm=scale.norm, cmap=scale.cmap)
        sides, label = np.ptp(self._bounds, axis=1), style.pop("label", self._name)
        if colorbar and len(sides) == 3:
            self.ax.figure.colorbar(scale, ax=self.ax, label=label, shrink=0.65, pad=0.08)
        elif colorbar:  # an inset keeps the height of axes with equal aspect
            width = 0.04 * np.clip(sides[1] / sides[0], 0.6, 5)
            self.ax.figure.colorbar(scale, self.ax.inset_axes((1 + width, 0, width, 1)), label=label)

    def _set_curves(self) -> None:
        """Set up the axes for curves in 1D."""
        self.ax.set_ylabel(self._name)
        self.ax.update_datalim([(x, 0) for x in self._bounds[0]], updatey=False)
        self.ax.set_xmargin(0)
        self.ax.grid(alpha=0.3)
        if "vmin" in self._style or "vmax" in self._style:
            self.ax.set_ylim(self._style.pop("vmin", self.range[0]), self._style.pop("vmax", self.range[1]))

    def _curve(self, values: Floats, t: float, style: dict[str, Any]) -> list[Any]:
        """Draw `values` as a curve, with any exact solution at time `t`. Return the artists."""
        points = self._space.points
        if not self._space.on_cells and len(points) > len(self._space.mesh.points):  # quadratic elements
            ends = self._space.mesh.points[self._space.mesh.internal.cell_nodes, 0]
            points = np.linspace(ends[:, 0], ends[:, 1], 9).reshape(-1, 1)
            values = sampling(self._space, points)(values)
        order = np.argsort(points[:, 0])
        artists = self.ax.plot(points[order, 0], values[order], **style)
        if self._exact is not None:
            x = np.linspace(self._bounds[0, 0], self._bounds[0, 1], 2001)
            exact = Function(self._exact, "exact solution", 1).scalar(x[:, None], t)
            label = None if "exact" in self.ax.get_legend_handles_labels()[1] else "exact"
            artists += self.ax.plot(x, exact, "k--", linewidth=1, label=label)
        if self.ax.get_legend_handles_labels()[1]:
            self.ax.legend()
        return artists


@contextlib.contextmanager
def canvas(path: Any, ax: Any) -> Iterator[Any]:
    """Yield `ax`, or new axes for curves. Afterwards save their figure, if there is a `path`."""
    target = None if path is None else writable(path, "the picture", _PICTURES)
    ax = _new_axes(np.ones(1), screen=target is None) if ax is None else ax
    yield ax
    _save(ax, target)


def _save(ax: Any, target: Path | None) -> None:
    """Save the figure of `ax`, if there is a `target`."""
    if target:
        with atomic(target) as file:
            ax.figure.figure.savefig(file, format=target.suffix[1:].lower(), dpi=180, bbox_inches="tight")


def plot(saved: SavedFields, field: Any, shown: list[int], path: Any, ax: Any, style: dict[str, Any]) -> Any:
    """Draw the frames numbered in `shown`, save the picture if there is a `path`, and return the axes."""
    target = None if path is None else writable(path, "the picture", _PICTURES)
    if len(shown) != 1 and (saved.space.mesh.dim > 1 or not shown):
        raise InputError(
            f"Choose one time, not {len(shown)}: only curves in 1D share a picture. Try animate."
        )
    style = {"title": "", **style} if len(shown) > 1 else style
    picture = Picture(saved, field, shown, style, ax, screen=target is None)
    if len(shown) == 1:
        picture.draw(shown[0])
    else:
        labelled = np.linspace(0, len(shown) - 1, 6).round()
        for j, (k, shade) in enumerate(zip(shown, np.linspace(0.85, 0, len(shown)), strict=True)):
            label = f"t = {saved.times[k]:.6g}" if j in labelled else None
            picture.draw(k, label=label, color=mpl.colormaps["viridis"](shade))
    _save(picture.ax, target)
    return picture.ax


def animate(saved: SavedFields, field: str | None, path: Any, fps: float, style: dict[str, Any]) -> Path:
    """Write all frames, on one scale, as a film."""
    target = writable(path, "the film", tuple(_FILMS))
    kind, fps = _FILMS[target.suffix.lower()], number(fps, "fps", above=0)
    if len(saved.times) < 2:
        raise InputError("There is only one frame. Solve with save_every= to make a film, or use plot.")
    if not animation.writers.is_available(kind):
        raise InputError(f"A {target.suffix} film needs {kind}, which is not installed. Try .gif.")
    picture = Picture(saved, field, range(len(saved.times)), style)
    if saved.space.mesh.dim == 1:
        picture.ax.update_datalim([(saved.space.points[0, 0], end) for end in picture.range])
    options: dict[str, Any] = {"embed_frames": True, "embed_limit": np.inf} if kind == "html" else {}
    writer = animation.writers[kind](fps=fps, **options)  # type: ignore[arg-type]
    with tempfile.TemporaryDirectory() as scratch:
        film = Path(scratch, "film" + target.suffix.lower())
        with writer.saving(picture.figure, film, dpi=110):
            for k in range(len(saved.times)):
                picture.ax.set_prop_cycle(None)
                artists = picture.draw(k)
                writer.grab_frame()
                picture.figure.set_layout_engine("none")  # the axes must not move between frames
                for artist in artists:
                    artist.remove()
        with atomic(target) as file:
            file.write(film.read_bytes())
    return target


def thumbnail(saved: SavedFields) -> str:
    """Return the last frame of the first field as an HTML image."""
    picture = Picture(saved, None, [-1], {})
    picture.draw(-1)
    picture.figure.savefig(png := io.BytesIO(), format="png", dpi=80, bbox_inches="tight")
    encoded = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="the final state" src="data:image/png;base64,{encoded}">'


def _new_axes(sides: Floats, screen: bool) -> Any:
    """Return axes on a new figure whose shape suits a domain with these `sides`."""
    size = (6.4, 4.0) if len(sides) == 1 else (6.4, 5.0)
    if len(sides) == 2:
        width, height = np.clip(4 * (sides / sides[::-1]) ** 0.5, 0.8, 7)
        size = (width + 2, height + 1)
    if screen:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    else:
        figure = Figure(figsize=size, layout="constrained")
    return figure.add_subplot(projection="3d" if len(sides) == 3 else None)


def _colour_range(low: float, high: float) -> tuple[float, float]:
    """Return the range to colour by. Widen one that is only round-off, so that a constant looks constant."""
    size = max(abs(low), abs(high))
    pad = 0.0 if high - low > _ROUND_OFF * size else 0.05 * size or 1.0
    return low - pad, high + pad
