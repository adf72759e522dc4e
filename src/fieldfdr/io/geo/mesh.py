"""What a grid's file says of where its cells are and how large they are."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True, eq=False)
class Mesh:
    """Its arrays are xarray Variables, which may not have been read yet."""

    east: Any
    north: Any
    """The coordinates of the cells' centres: on the grid's own axes, where it has those."""
    spherical: bool
    """Whether they are degrees, about any pole."""
    crs: Any
    bounds: tuple[Any, ...]
    """Those of `east` and `north` (CF 7.1), with the vertices along the last dimension; or None
    for either."""
    measure: tuple[str, Any] | None = None
    """The name and the values of the variable that holds the cells' areas (CF 7.2)."""

    @classmethod
    def of(
        cls, data: Any, key: str, roles: Mapping[str, str], plane: tuple[str, ...], crs: Any
    ) -> "Mesh | None":
        """That of a Dataset's variable. `roles`, `plane` and `crs` are a `Geo`'s, the last being
        its `grid_crs`. None if the places are not fixed in time."""
        names = tuple(roles[role] for role in ("lon", "lat", "x", "y") if role in roles)
        if len(names) != 2:
            return None
        spherical, time = "lon" in roles, data[roles["time"]].dims if "time" in roles else ()
        if len(plane) == 2 and crs is not None and plane != names:
            names, spherical = plane, crs.is_geographic
        east, north = (_fixed(data.variables[name], time) for name in names)
        if east is None or north is None or not (east.ndim and north.ndim):
            return None
        mesh = cls(east, north, spherical, crs, tuple(_bounds(data, name, time) for name in names))
        named = re.search(r"area:\s*(\S+)", _attribute(data[key], "cell_measures"))
        if named and named[1] in data.variables:
            areas = _fixed(data.variables[named[1]], time)
            if areas is not None and set(areas.dims) <= set(mesh.sizes):
                return replace(mesh, measure=(named[1], areas))
        return mesh

    @property
    def sizes(self) -> dict[str, int]:
        """The dimensions along which its cells lie, with their lengths."""
        return {**self.north.sizes, **self.east.sizes}

    def load(self) -> "Mesh":
        """Read it all, so that its file can be closed."""
        for each in (self.east, self.north, *self.bounds, self.measure and self.measure[1]):
            if each is not None:
                each.load()
        return self


def _attribute(variable: Any, name: str) -> str:
    """In decoding, xarray moves an attribute that names another variable to the encoding."""
    return str(variable.attrs.get(name) or variable.encoding.get(name) or "")


def _fixed(variable: Any, time: tuple[str, ...]) -> Any:
    """The variable without its times; or None if it changes with them, or is not of numbers."""
    if variable.dtype.kind not in "fiu":
        return None
    if not (along := set(time) & set(variable.dims)):
        return variable.to_base_variable()
    first = variable.to_base_variable().isel(dict.fromkeys(along, 0))
    return first if first.broadcast_equals(variable) else None


def _bounds(data: Any, name: str, time: tuple[str, ...]) -> Any:
    bounds = data.variables.get(_attribute(data[name], "bounds"))
    if bounds is None or (bounds := _fixed(bounds, time)) is None:
        return None
    place_dims = [dim for dim in data[name].dims if dim not in time]
    return bounds.transpose(*place_dims, ...) if set(place_dims) < set(bounds.dims) else None
