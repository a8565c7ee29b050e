"""The structures that the kernels take, field for field as in the headers of c/."""

from ctypes import Structure, c_double, c_int64, c_void_p

import numpy as np

BRICK_PLANES = 3
MAX_BLOCKS = 6
WIDTH = 8
PENCIL = 4 * WIDTH
CAUSES = ("stencil", "projectors", "phase and density", "ghost exchange")

SWEEP = np.dtype("i8, i8, i8, f8")


def _fields(kind: type, names: str) -> list[tuple[str, type]]:
    return [(name, kind) for name in names.split()]


class Slab(Structure):
    _fields_ = (
        *_fields(c_int64, "nx ny nz row plane size brick_rows is_full"),
        ("spans", c_void_p),
        ("weights", c_double * 5),
    )


class ProjectorSet(Structure):
    _fields_ = (
        ("total", c_int64),
        *_fields(
            c_void_p, "strengths starts bundles offsets values later_starts later later_overlaps"
        ),
    )


class Post(Structure):
    _fields_ = (
        ("sent", c_void_p),
        ("arrived", c_void_p * 2),
        *_fields(c_void_p * 2 * 2, "to_send received"),
    )


class Batch(Structure):
    _fields_ = (
        *_fields(c_int64, "first count"),
        *_fields(c_void_p, "scratch overlaps"),
        ("post", Post),
    )


class SweepJob(Structure):
    _fields_ = (
        *_fields(c_void_p, "box projectors potential zero shifts recipe batches"),
        *_fields(c_int64, "sweeps orbitals parcel_length batch_count turns_taken"),
        ("blocks", c_void_p * MAX_BLOCKS),
        *_fields(c_void_p, "angle damping occupations density amounts"),
        ("seconds", c_double * len(CAUSES)),
        ("clock", c_double),
    )


class Desk(Structure):
    _fields_ = (
        ("orbitals", c_int64),
        ("shifts", c_void_p),
        ("blocks", c_void_p * 2),
        *_fields(c_void_p, "turns_left marks scratch overlaps"),
    )


class PlaneTransform(Structure):
    _fields_ = (
        *_fields(c_int64, "planes ny nz y_waves z_waves half_y half_z padded_half_z"),
        *_fields(c_void_p, "z_forward y_forward z_backward y_backward quarters along_z spectrum"),
        ("ranks", c_int64),
        *_fields(c_void_p, "edges pieces"),
    )
