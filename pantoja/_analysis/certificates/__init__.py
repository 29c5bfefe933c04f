"""Whether a Hessian is positive definite: along a rollout, or along the dynamics and the active constraints."""
