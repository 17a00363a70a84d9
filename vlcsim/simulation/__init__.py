"""SimPy processes that walk, wobble, associate and transmit."""

from vlcsim.simulation.run import Simulation, simulate

__all__ = ["Simulation", "simulate"]
