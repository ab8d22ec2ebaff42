"""Obstacles and stopping regions as outlines in the plane of the first two axes."""

import numpy as np

from codegen.sweep.engine.records import Array

_ARC = np.linspace(-np.pi / 2, np.pi / 2, 25)


def distances(points: Array, balls: Array, segments: Array, walls: Array) -> Array:
    """From each point to the nearest obstacle. It is negative inside one."""
    dimension, least = points.shape[-1], np.full(points.shape[:-1], np.inf)
    for row in (*balls, *segments):
        start, span = row[:dimension], row[-1 - dimension : -1] - row[:dimension]
        shares = np.clip((points - start) @ span / (span @ span or 1.0), 0, 1)
        least = np.minimum(least, np.linalg.norm(points - start - shares[..., None] * span, axis=-1) - row[-1])
    for row in walls:
        least = np.minimum(least, row[-1] - points @ row[:-1])
    return least


def capsule(start: Array, end: Array, radius: float) -> Array:
    angles = np.arctan2(end[1] - start[1], end[0] - start[0]) + _ARC
    arc = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.concatenate([end[:2] + arc, start[:2] - arc])


def behind_wall(normal: Array, offset: float, through: Array, size: float) -> Array | None:
    """A square of this half-width, cut at the point `through`. None if the wall is parallel to the cut."""
    if (length := np.hypot(*normal[:2])) < 1e-9:
        return None
    inward = normal[:2] / length
    foot, along = through[:2] + inward * (offset - normal @ through) / length, np.array([-inward[1], inward[0]])
    return foot + size * np.array([along, along + 2 * inward, 2 * inward - along, -along])


def shadow(normals: Array, offsets: Array, inside: Array) -> Array | None:
    """Of the region `normals @ p <= offsets`. None if it has no volume around the point `inside`."""
    from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

    faces = np.column_stack([normals, normals @ inside - offsets])
    if not (np.isfinite(faces).all() and (faces[:, -1] < 0).all()):
        return None
    try:
        corners = HalfspaceIntersection(faces, np.zeros_like(inside)).intersections[:, :2]
        return inside[:2] + corners[ConvexHull(corners).vertices]
    except (QhullError, ValueError):
        return None
