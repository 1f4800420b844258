"""Models with any functions of frequency: a projection, and a rational fit that stands for it."""

from .fitting import RationalFit, rational_fit
from .projection import Projection
