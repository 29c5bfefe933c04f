"""From a recorded stage to the kernels that the sweeps call."""
