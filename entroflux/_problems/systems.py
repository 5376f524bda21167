"""Systems of equations on a line."""

from .friedrichs import FriedrichsSystem, Prescribed
from .strings import Cable, End, NonlinearWave

__all__ = ["Cable", "End", "FriedrichsSystem", "NonlinearWave", "Prescribed"]
