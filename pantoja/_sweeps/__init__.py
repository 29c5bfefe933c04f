"""Algorithm 4.1 over a range of stages, written once: the Python engine runs this code, and Numba compiles it.

So it keeps to loops over arrays that it is handed, and allocates nothing. The final cost is stage N, with no control
and no next state. Only the lower triangles of D and M = [[A, Bᵀ], [B, C]] are kept, so D is exactly symmetric.
"""
