"""The structures that the kernels take, field for field as in the headers of c/."""

from ctypes import POINTER, Structure, c_double, c_int64, c_void_p

import numpy as np

BRICK_PLANES = 3
MAX_BLOCKS = 6
WIDTH = 8
PENCIL = 4 * WIDTH
MOMENTS, PER_PROFILE, MAX_PROFILES = 10, 7, 2
MEASURED = MOMENTS + MAX_PROFILES * PER_PROFILE
SWEEP_CAUSES = ("stencil", "projectors", "phase and density", "ghost exchange")
FIELD_CAUSES = ("Poisson", "exchange-correlation", "observables")

SWEEP = np.dtype("i8, i8, i8, f8")


def _fields(kind: type, names: str) -> list[tuple[str, type]]:
    return [(name, kind) for name in names.split()]


class Watch(Structure):
    _fields_ = (("seconds", c_double * 4), ("clock", c_double))

    def take(self, causes: tuple[str, ...]) -> dict[str, float]:
        """The seconds since they were last taken."""
        booked = dict(zip(causes, self.seconds, strict=False))
        self.seconds[:] = [0] * len(self.seconds)
        return booked


class Claims(Structure):
    _fields_ = (("taken", c_void_p), *_fields(c_int64, "count rounds"))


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
        *_fields(c_void_p, "angle occupations density amounts"),
        ("watch", Watch),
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


class FieldJob(Structure):
    _fields_ = (
        *_fields(c_void_p, "box poisson ys zs room"),
        *_fields(c_int64, "groups wang profiles measured_profiles"),
        *_fields(c_int64, "record_length ground_density ground_xc core first_profile"),
        ("duration", c_double),
        ("signals", c_double * MAX_PROFILES),
        ("watch", Watch),
    )


class FieldPlanes(Structure):
    _fields_ = (
        ("first", c_int64),
        *_fields(c_void_p, "xs records angle"),
        ("densities", POINTER(c_void_p)),
    )
