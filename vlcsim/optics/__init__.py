"""Pure array functions: geometry, line-of-sight gain, shadows, noise and OOK."""
