"""The same steps and solves in CasADi and JAX, to measure against."""
