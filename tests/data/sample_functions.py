"""A registered function that the sample pickles refer to by name."""


def cube(a):
    return float(a) ** 3


def cube_slope(a):
    return 3 * float(a) ** 2


def cube_curvature(a):
    return 6 * float(a)
